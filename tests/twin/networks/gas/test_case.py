import pytest

from tests.gases import KW_PER_KG_S, burner, gas_site, squared_drop
from tests.sites import days, run
from twin.base.errors import InputError

CASE = """function mgc = small
mgc.units = 'si';
mgc.sound_speed = 360;
mgc.junction = [
1 100000 600000 500000 1 1
2 200000 600000 0 0 1
3 0 600000 0 0 1
];
mgc.pipe = [
1 1 2 0.05 2000 0.02 0 550000 1
2 2 3 0.05 2000 0.02 0 600000 0
];
mgc.delivery = [
7 2 0 1 0.05 0 1
];
"""


def case_site(folder, text):
    (folder / "case.m").write_text(text)
    return gas_site(folder / "case.m", {})


def test_a_case_without_column_names_is_read_in_the_usual_order(tmp_path):
    site = case_site(tmp_path, CASE)
    assert [(j.name, j.min_bar, j.max_bar) for j in site.networks["pipes"].system.junctions] == [
        ("1", 1, 5.5),
        ("2", 2, 5.5),
    ]
    result = run(site, "myopic", days(site)[:1])
    assert result["gas.power_kw"][0] == pytest.approx(0.05 * KW_PER_KG_S)
    assert result["pipes.min_pressure_bar"][0] == pytest.approx((25 - squared_drop(0.05 * KW_PER_KG_S)) ** 0.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7 2 0", "7 3 0", "line 7: node '3' is on an island"),
        ("7 2 0", "7 9 0", "line 14: delivery '7' is at the unknown node '9'"),
        ("1 1 2 0.05", "1 1 8 0.05", "line 10: pipe '1' is at the unknown node '8'"),
        ("'si'", "'usc'", "line 2: the units are 'usc'"),
        ("mgc.units = 'si'", "mgc.is_per_unit = 1", "per unit"),
        ("mgc.units = 'si'", "mgc.regulator = [4 1 2]", "regulator '4' is of a kind that is not modelled"),
        ("0 550000 1", "0 150000 1", "node '2' would need at least 2 bar and at most 1.5"),
        ("mgc.junction", "mgc.bus", "no table of junctions"),
    ],
)
def test_a_bad_case_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        case_site(tmp_path, CASE.replace(old, new))


def test_the_belgian_network_leaves_out_its_candidates(shared):
    system = gas_site(shared / "data/networks/belgian_A1.m", {}).networks["pipes"].system
    assert (len(system.junctions), len(system.links), system.supply) == (24, 24 + 5, "1")
    assert system.loads_kw.sum() == pytest.approx(0, abs=1e-3)


def test_the_chosen_settings_keep_the_belgian_limits_and_leave_room_for_a_load(shared):
    site = gas_site(shared / "data/networks/belgian_A1.m", {"load": burner(20, 5000)}, load_scale=0.95)
    result = run(site, "myopic", days(site)[:1])
    assert result["violations"][0] == result["load.shed_kw"][0] == 0
    assert result["gas.power_kw"][0] == pytest.approx(5000 + result["pipes.loss_kw"][0])
    assert result["pipes.loss_kw"][0] > 0
