"""Lists what the product offers as nested tables. The same code lists a release once, and every later commit."""

import csv
import dataclasses
import inspect
import json
from collections import defaultdict
from enum import Enum
from xml.etree import ElementTree

from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from typer.main import get_command

from tests.compatibility import internals

REQUIRED = "(required)"
"""Stands in place of a default."""

DEVICE_FILES = {
    "bench/devices.toml": "sites/market.toml",
    "shipped/devices/battery.toml": "shipped/devices/lab.toml",
    "shipped/devices/battery-mqtt.toml": "shipped/devices/lab.toml",
    "shipped/devices/plc.toml": "shipped/scenarios/sites/depot.toml",
}
"""Each with its site."""


def withdrawn(then, now, place=""):
    """All in the listing `then` that `now` breaks, a line for each. Anything optional may be added."""
    if not (isinstance(then, dict) and isinstance(now, dict)):
        return [] if then in (now, REQUIRED) else [f"{place} was {then!r}, and is {now!r}"]
    lost = [f"{place}/{key} is gone" for key in then if key not in now]
    added = {key: entry for key, entry in now.items() if key not in then and isinstance(entry, dict)}
    demanded = [
        f"{place}/{key} is new and required" for key, entry in added.items() if entry.get("default") == REQUIRED
    ]
    changed = [line for key in then if key in now for line in withdrawn(then[key], now[key], f"{place}/{key}")]
    return lost + demanded + changed


def commands():
    """By command, its flags and its arguments. An argument goes by its position, as nobody types its name."""
    root = get_command(internals.typer_app())
    return {name: dict(_parameters(command)) for name, command in {"dispatchd": root, **root.commands}.items()}


def _parameters(command):
    position = 0
    for parameter in command.params:
        facts = {"default": REQUIRED if parameter.required else to_jsonable_python(parameter.default)}
        if parameter.multiple or parameter.nargs == -1:
            facts["repeats"] = True
        if parameter.envvar:
            facts["environment"] = parameter.envvar
        if isinstance(parameter.default, Enum):
            facts["choices"] = {choice.value: True for choice in type(parameter.default)}
        if parameter.param_type_name == "argument":
            position += 1
            yield f"argument {position}", facts
        else:
            yield from ((flag, facts | {"takes_value": not parameter.is_flag}) for flag in parameter.opts)


def python_names():
    import dispatchd

    return {name: _described(getattr(dispatchd, name)) for name in dispatchd.__all__}


def _described(thing):
    if inspect.isfunction(thing):
        parameters = inspect.signature(thing).parameters.values()
        return {
            each.name: {"default": REQUIRED if each.default is each.empty else repr(each.default)}
            | ({} if each.kind is each.KEYWORD_ONLY else {"position": position})
            for position, each in enumerate(parameters)
        }
    if not inspect.isclass(thing):
        return "attribute"
    if issubclass(thing, Exception):
        return {"bases": {base.__name__: True for base in thing.__mro__ if base.__module__ == "builtins"}}
    fields = {field.name: "attribute" for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else {}
    return fields | {name: _described(member) for name, member in inspect.getmembers(thing) if name[0] != "_"}


def site_files(samples):
    shipped = [*samples.glob("shipped/cases/*/site.toml"), *samples.glob("shipped/scenarios/sites/*.toml")]
    return sorted([*samples.glob("sites/*.toml"), *shipped, samples / "shipped/devices/lab.toml"])


def tables(samples):
    """Every table of every sample site, scenario and device file as it was understood, under its heading."""
    scenarios = [samples / "bench/scenario.toml", samples / "shipped/devices/first-run.toml"]
    for path in site_files(samples):
        yield from _tables(internals.site_model(path), "site")
    for path in [*scenarios, *sorted(samples.glob("shipped/scenarios/*.toml"))]:
        yield from _tables(internals.scenario_model(path), "scenario")
    for path, site in DEVICE_FILES.items():
        yield from _tables(internals.device_models(samples / path, samples / site), "device file")


def _tables(value, heading):
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        if set(fields) == {"series", "times", "add"}:
            heading = "value"  # dozens of keys take this one form
        elif "type" in fields and "address" not in fields:  # a register's type adds no keys
            heading += f"[{value.type}]"
        yield heading, value
        for key in fields:
            yield from _tables(getattr(value, key), f"{heading}.{key}")
    elif isinstance(value, dict | list | tuple):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _tables(inner, heading)


def keys(samples):
    """By table, its keys with their defaults, and the words that a key takes if it is a choice."""
    found = defaultdict(dict)
    for heading, table in tables(samples):
        for name, field in type(table).model_fields.items():
            default = REQUIRED if field.is_required() else field.get_default(call_default_factory=True)
            choices = dict.fromkeys(map(str, _choices(field.annotation)), True)
            facts = {"default": to_jsonable_python(default)} | ({"choices": choices} if choices else {})
            found[heading].setdefault(field.alias or name, facts)
    return dict(found)


def _choices(annotation):
    for argument in getattr(annotation, "__args__", ()):
        yield from [argument] if isinstance(argument, str | int) else _choices(argument)


def shape(document):
    """A JSON document's keys without its values. A list stands for all its items together."""
    if isinstance(document, list):
        return {key: inner for item in document if isinstance(item, dict) for key, inner in shape(item).items()}
    return {key: shape(value) for key, value in document.items()} if isinstance(document, dict) else {}


def written(folder):
    """The files in a folder of results, with the columns or keys of each."""
    return {path.name: _contents(path) for path in sorted(folder.iterdir())}


def _contents(path):
    if path.suffix == ".json":
        return shape(json.loads(path.read_text()))
    if path.suffix == ".csv":
        return dict.fromkeys(next(csv.reader(path.read_text().splitlines())), True)
    if path.suffix == ".xml":
        return {element.tag: dict.fromkeys(element.attrib, True) for element in ElementTree.parse(path).iter()}
    return {}


def topics(heard, retained):
    """By topic, the keys of its JSON and whether it is retained. Each argument is a `Peer`'s `heard`."""
    kept = {message.topic for message, _ in retained if message.retain}
    found = {}
    for message, _ in heard:
        entry = found.setdefault(message.topic, {"retained": message.topic in kept, "qos": message.qos, "keys": {}})
        entry["keys"] |= shape(json.loads(message.payload)) if message.payload.startswith(b"{") else {}
    return found


def metrics(families):
    """By metric, its type and each of its series with its labels."""
    return {
        family.name: {"type": family.type, "series": {_series(sample): True for sample in family.samples}}
        for family in families
        if family.name.startswith("dispatchd_")
    }


def _series(sample):
    # A histogram's buckets and the version may change.
    labels = (name if name in ("le", "version") else f"{name}={value}" for name, value in sorted(sample.labels.items()))
    return f"{sample.name}{{{','.join(labels)}}}"
