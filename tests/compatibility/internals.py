"""All that the compatibility tests take from inside the product. When a module moves, only this file changes."""

from pkgutil import resolve_name

PLACES = {
    "app": "dispatchd.cli.app:app",
    "load_site": "twin.sitefile:load_site",
    "load_scenario": "simulators.bench.scenario:load_scenario",
    "load_devices": "twin.drivers.device_file:load_devices",
    "Use": "twin.drivers.device_file:Use",
}
"""Resolved on use, so that `make_samples` can point them into the checkout of a release."""


def _find(name):
    return resolve_name(PLACES[name])


def typer_app():
    return _find("app")


def site_model(path):
    """The site file as a pydantic model, which has `fingerprint`, `devices` and `networks`."""
    return _find("load_site")(path)


def scenario_model(path):
    return _find("load_scenario")(path)


def device_models(path, site_path):
    """Checks a device file as `probe` does, and connects to nothing."""
    return _find("load_devices")(path, site_model(site_path), _find("Use").PROBE)
