"""A plan for the whole period must be one that the plant can carry out."""

from tests.sites import battery, days, renewable, run, site_of


def test_a_store_is_not_drawn_below_its_minimum_to_hold_up_another():
    stores = {name: battery(min_kwh=50, loss_per_hour=loss) for name, loss in (("leaky", 0.05), ("tight", 0.01))}
    site = site_of({"pv": renewable(0), **stores})
    result = run(site, "hindsight", days(site)[:4])
    assert {setpoints.values["leaky.power_kw"] for setpoints in result.setpoints} == {0}
