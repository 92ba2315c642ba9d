"""Small sites with a planned position."""

from controller.planning.book import Planning
from dispatchd.workflows.plan import request_for
from tests.sites import DAY, battery, grid, load, powers, prices, site_of
from twin.site.archive import Archive
from twin.site.model import Site
from twin.site.planner_options import TYPES

KEY = "grid.position_kw"


def market(short=0.03, long=0.01, price=0.1, **keys):
    """Straying costs `short` for each kWh above the position, and `long` for each below."""
    return grid(price, position="planned", short_price=price + short, long_price=price - long, **keys)


def kiosk(**keys):
    """No store: a load of 100 kW with a standard deviation of 10."""
    return site_of({"grid": market(**keys), "load": load("load")}, {"load": powers([100] * 24, noise=0.1)})


def arbitrage(noise=0.0, **top):
    """Cheap until noon and dear after it, with an empty battery that holds two hours of the load."""
    markups = {"short_price": {"series": "price", "add": 0.03}, "long_price": {"series": "price", "add": -0.01}}
    devices = {
        "grid": grid("price", position="planned", **markups),
        "load": load("load"),
        "battery": battery(initial_kwh=0, wear_cost=0.01),
    }
    return site_of(devices, {"price": prices([0.1, 0.3]), "load": powers([50] * 24, noise=noise)}, **top)


def request_of(source, planner="stochastic", day=DAY, rigid=False, seed=0, **options):
    archive = Archive.load(source) if isinstance(source, Site) else source
    planning = Planning(TYPES[planner].model_validate({"type": planner, **options}), seed, rigid)
    return request_for(archive, archive.site.calendar.midnight(day), planning)
