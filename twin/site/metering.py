"""Which meters say whether a store's site imports or exports."""

from twin.site.model import Site


def meters_of(site: Site, carrier: str) -> list[str]:
    """The grids on a carrier, or else on the nearest carriers that inverters and converters join it to."""
    reached, joined = {carrier}, [set(device.carriers()) for device in site.devices.values()]
    while not (found := [name for name, meter in site.meters.items() if meter.carrier in reached]):
        further = reached.union(*(carriers for carriers in joined if carriers & reached))
        if further == reached:
            break
        reached = further
    return found
