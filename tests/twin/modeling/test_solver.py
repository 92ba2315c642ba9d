import highspy

from tests.sites import battery, grid, load, prices, run, site_of


def own_solve_works():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 2)
    highs.addVariable(1, 3, obj=1)
    return highs.run() == highspy.HighsStatus.kOk and highs.getObjectiveValue() == 1


def test_a_caller_may_use_highspy_with_two_threads_before_and_after():
    devices = {"grid": grid("price"), "house": load(), "b": battery(charge_efficiency=0.9)}
    site = site_of(devices, {"price": prices([-0.1, 0.4])})
    alone = run(site, "myopic").setpoints
    assert own_solve_works()
    assert run(site, "myopic").setpoints == alone
    assert own_solve_works()
    highspy.Highs.resetGlobalScheduler(True)
