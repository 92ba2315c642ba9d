import pytest

from dispatchd.workflows.resolution import default_step, missing_loop, presumptions
from tests.sites import grid, tables_of
from twin.base.calendar import stamp
from twin.site.archive import Archive
from twin.sitefile import site_from_tables

DAY = range(482_472, 482_496)


def archive(values_a_day=24, every=None, path=None, **load):
    series = {"load": {"unit": "kW"} | (load if "file" in load else {"profile": [1] * values_a_day} | load)}
    series["price"] = {"unit": "EUR/kWh", "profile": [0.1] * 1440}
    devices = {"grid": grid(price="price"), "house": {"type": "load", "carrier": "electricity", "power": "load"}}
    policies = {"slopes": {"type": "slopes", "correct_every": every}} if every else {}
    tables = tables_of(devices) | {"interval": "1h", "series": series, "policies": policies}
    return Archive.load(site_from_tables(tables, *[path] * bool(path)))


def step_of(data, steps=DAY):
    return default_step(data, steps, [data.site.policy("slopes")])


def said(data, step, policy="slopes"):
    return " ".join(presumptions(data, DAY, {policy: data.site.policy(policy)}, step))


@pytest.mark.parametrize(
    ("values_a_day", "every", "known", "step"),
    [
        (1440, None, "now", 3600),
        (1440, "1s", "now", 60),
        (96, "1s", "now", 900),
        (24, "1s", "now", 3600),
        (24, "1s", "after", 240),
        (24, "5min", "now", 300),
        (24, "5min", "after", 300),
        (96, "20min", "now", 300),
    ],
)
def test_the_step_follows_the_data_only_with_a_fast_loop(values_a_day, every, known, step):
    assert step_of(archive(values_a_day, every, known=known)) == step


def test_the_step_is_lengthened_to_stay_within_the_limit():
    assert step_of(archive(1440, "1s"), range(100_000)) == 72  # 5,000,000 steps


@pytest.mark.parametrize(("spacing", "step"), [(10, 10), (7, 6), (2400, 1200)])
def test_a_files_usual_spacing_counts_and_a_stray_stamp_does_not(tmp_path, spacing, step):
    times = sorted({3, *range(0, 40 * spacing, spacing)})
    (tmp_path / "load.csv").write_text("time,kw\n" + "".join(f"{stamp(DAY[0] * 3600 + at)},1\n" for at in times))
    assert step_of(archive(every="1s", path=tmp_path / "site.toml", file="load.csv", column="kw")) == step


def test_a_load_known_now_presumes_a_loop_unless_it_is_on_or_the_run_shows_its_lack():
    how = 'add [policies.slopes] with type = "slopes" and correct_every = "1s"'
    for text in (said(archive(), 3600), said(archive(), 60), *missing_loop(archive().site)):
        assert "presumes a fast loop" in text
        assert how in text
    assert "step 1min" in said(archive(1440), 3600)
    assert said(archive(1440), 60).startswith("The plant ran in steps of 1min. With no fast loop, slopes held each")
    assert said(archive(1440, "1s"), 60).startswith("The plant ran in steps of 1min, since the data is no finer")
    assert said(archive(known="after"), 3600) == said(archive(), 3600, "hindsight") == ""
    assert not [*missing_loop(archive(every="1s").site), *missing_loop(archive(known="after").site)]
