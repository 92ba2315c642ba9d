import numpy as np

from controller.calibration.samples import gather
from controller.daemon.journal import Journal
from controller.daemon.session import Session, Setup
from controller.journal.reader import open_journal
from tests.controller.daemon.conftest import HOUR, HOUSE, MIDNIGHT, decide_at

SIGNALS = """
[signals]
"battery.energy_kwh" = { topic = "soc", unit = "%" }
"battery.power_kw" = { topic = "power", invert = false }
"""


def live(folder, text, hours, level, shadow=False):
    (folder / "site.toml").write_text(text)
    setup = Setup(folder / "site.toml", "myopic", shadow=shadow)
    session = Session(setup, setup.load(), lambda _: None)
    session.resume(Journal(folder / "state", session.site))
    for hour in hours:
        time = MIDNIGHT + hour * HOUR
        decide_at(session, time, {"load": 2, "battery.energy_kwh": level, "battery.power_kw": 1})
    session.journal.close()
    return session.site


def test_readings_keep_one_meaning_across_restarts_and_changes_of_the_site_file(tmp_path):
    live(tmp_path, HOUSE + SIGNALS, [0, 1], level=5, shadow=True)
    smaller = (HOUSE + SIGNALS).replace("capacity_kwh = 10", "capacity_kwh = 8").replace("false", "true")
    site = live(tmp_path, smaller, [2, 3, 6], level=4)
    with open_journal(tmp_path / "state") as journal:
        samples = gather(journal, journal.ids, site)
    assert samples.reading("battery.energy_kwh").tolist() == [4] * 5  # half full throughout
    assert np.isfinite(samples.reading("battery.power_kw")).tolist() == [False, False, True, True, True]
    assert samples.joined.tolist() == [True, True, True, False]
    assert np.isfinite(samples.order("battery.power_kw")).tolist() == [False, False, True, False]
