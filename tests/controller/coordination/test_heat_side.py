import json

import pytest

from controller.coordination.heat_side import HeatSide
from controller.coordination.messages import Quote
from controller.coordination.operator import Operator
from controller.coordination.power_side import PowerSide, Settings
from controller.coordination.splitting import split
from tests.controller.coordination.systems import guo, with_site
from tests.sites import days
from twin.messaging.messages import Rejected
from twin.site.archive import Archive


@pytest.fixture
def sides():
    first, other = (Operator(Archive.load(site), days(site)) for site in split(*with_site(guo()), 200.0))
    return PowerSide(first, Settings(), session=5), HeatSide(other)


def test_a_repeated_quote_gets_the_same_offer_and_a_late_one_gets_none(sides):
    power, heat = sides
    offer = heat.answer(first := power.quote("test-heat"))
    assert heat.answer(first) is offer
    power.take({"test-heat": offer})
    assert heat.answer(power.quote("test-heat")).round == 2
    assert heat.answer(first) is None
    assert heat.answer(first.model_copy(update={"session": 4, "round": 9})) is None
    assert heat.answer(first.model_copy(update={"session": 6})).power_kw == offer.power_kw


def test_a_restarted_operator_confirms_only_what_it_can_keep_to(sides):
    power, heat = sides
    while power.status == "open":
        power.take({"test-heat": heat.answer(power.quote("test-heat"))})
    agreed, restarted = power.quote("test-heat"), HeatSide(heat.operator)
    assert restarted.answer(agreed).status == "agreed"
    assert restarted.agreement.dispatch.values["a.power_kw"][0] == pytest.approx(160, abs=0.01)
    restarted = HeatSide(heat.operator)
    assert restarted.answer(agreed.model_copy(update={"power_kw": {"feeder-heat": [400.0] * 24}})).status == "failed"
    assert restarted.agreement is None


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "version"),
        ({"start": "2020-01-01T00:00:00Z"}, "this operator is on"),
        ({"currency": "USD"}, "this operator is on"),
        ({"price": {"feeder-heat": [0.1]}}, "24 values each"),
        ({"price": {"other": [0.1] * 24}}, "feeder-heat"),
        ({"price": {"feeder-heat": [float("nan")] * 24}}, "price"),
        ({"penalty": {"feeder-heat": [-1] * 24}}, "penalty"),
    ],
)
def test_an_unusable_quote_is_refused_and_changes_nothing(sides, change, words):
    power, heat = sides
    payload = json.dumps(power.quote("test-heat").model_dump() | change).encode()
    with pytest.raises(Rejected, match=words):
        heat.answer(Quote.decode(payload))
    assert heat.last is None
