import pytest

from tests.heat_sites import NODE_HEADER, barry_island, boiler, heated, network
from tests.sites import grid, load
from twin.base.errors import InputError

PIPES = ["1,a,b,100,80,0.2,5", "2,b,c,100,80,0.2,5"]
NODES = ["a,0,5", "b,0,0", "c,500,5"]


def test_barry_island_is_read_as_it_is_and_its_rounding_is_taken_out(shared):
    net = barry_island(shared).networks["net"]
    assert [node.name for node in net.pipework.sources] == ["1", "31", "32"]
    assert net.load_kw == pytest.approx(1896.8)
    assert sum(node.flow for node in net.pipework.sources) == pytest.approx(11.8, abs=1e-12)
    assert len(net.states()) == 6


def test_a_pipe_may_be_listed_against_its_flow_and_nodes_need_no_flow(tmp_path):
    site = heated(network(tmp_path, [PIPES[0], "2,c,b,100,80,0.2,-5"], ["a,0,", "b,0,", "c,500,"]))
    assert [node.flow for node in site.networks["net"].pipework.nodes] == [5, 0, -5]


@pytest.mark.parametrize(
    ("pipes", "nodes", "message"),
    [
        ([PIPES[0], "2,b,c,100,80,0.2,4"], NODES, r"nodes.csv, line 3: the flows at node 'b' do not balance"),
        (PIPES, [*NODES[:2], "c,500,6"], "the flows at node 'c' do not balance"),
        (PIPES, [*NODES, "d,0,0"], "node 'd' is on an island"),
        ([*PIPES, "3,d,e,100,80,0.2,1"], [*NODES, "d,0,1", "e,9,1"], "node 'd' is on an island"),
        ([PIPES[0], "2,b,x,100,80,0.2,5"], NODES, "pipes.csv, line 3: pipe '2' names the unknown node 'x'"),
        ([*PIPES, "3,c,a,100,80,0.2,5"], NODES, "flows in a circle"),
        ([*PIPES, "3,a,c,100,80,0.2,0"], NODES, "the water in pipe '3' stands still"),
        ([*PIPES, "3,c,c,100,80,0.2,1"], NODES, "pipe '3' starts and ends at the same node"),
        (PIPES, ["a,0,5", "b,7,0", "c,500,5"], "node 'b' has a load, but draws no water"),
        ([PIPES[0], "2,b,c,100,0.08,0.2,5"], NODES, "'diameter_mm' is out of range"),
    ],
)
def test_bad_tables_are_refused_by_element(tmp_path, pipes, nodes, message):
    with pytest.raises(InputError, match=message):
        heated(network(tmp_path, pipes, nodes))


def test_a_network_cannot_both_heat_and_cool(tmp_path):
    net = network(tmp_path, nodes_file=str(tmp_path / "mixed.csv"))
    (tmp_path / "mixed.csv").write_text(f"{NODE_HEADER}\nworks,0,5,70,100,30,70\ntown,600,5,5,9,11,17")
    with pytest.raises(InputError, match="node 'town' has its supply no warmer than its return"):
        heated(net)


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"boiler": boiler(node="z")}, "has no node 'z'"),
        ({"boiler": boiler(node="b")}, "is a junction"),
        ({"boiler": boiler(node="c")}, "node 'a' feeds water in, but no device there gives 'heat'"),
        ({"boiler": boiler(), "flats": load(carrier="heat")}, "names no node"),
        ({"boiler": boiler(), "city": grid(carrier="heat", node="c")}, "node 'c' is a consumer"),
    ],
)
def test_a_device_in_the_wrong_place_is_refused(tmp_path, devices, message):
    with pytest.raises(ValueError, match=message):
        heated(network(tmp_path, PIPES, NODES), devices)


def test_slopes_are_tied_to_the_tables(tmp_path):
    first = heated(network(tmp_path, PIPES, NODES)).fingerprint
    assert heated(network(tmp_path, [PIPES[0], "2,b,c,200,80,0.2,5"], NODES)).fingerprint != first
