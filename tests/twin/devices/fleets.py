"""Small fleets and their charging logs."""

from datetime import datetime, time, timedelta

from tests.sites import DAY, grid, prices, site_of


def logged(folder, sessions, log=None, **keys):
    """A fleet of 10 kW chargers. A session is its arrival, departure and kWh, then any stated departure, with times
    in local hours from the start of `DAY`."""

    def at(hours):
        return "" if hours is None else (datetime.combine(DAY, time()) + timedelta(hours=hours)).isoformat()

    rows = [f"{at(comes)},{at(goes)},{kwh},{at(said[0] if said else None)}" for comes, goes, kwh, *said in sessions]
    path = folder / f"log{len(list(folder.iterdir()))}.csv"
    path.write_text("\n".join(["arrival,departure,energy_kwh,stated", *rows]))
    table = {"file": str(path), "timezone": "Europe/Berlin"} | (log or {})
    return {"type": "ev_fleet", "max_kw": 50, "charger_kw": 10, "log": table} | keys


def priced(fleet, profile, **top):
    return site_of({"grid": grid("price"), "cars": fleet}, {"price": prices(profile)}, **top)
