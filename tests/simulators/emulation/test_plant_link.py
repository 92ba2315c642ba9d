from simulators.emulation.plant_link import Echoes
from twin.messaging.messages import Mode, Setpoints


def answer(time):
    return Setpoints(time, 900, Mode.OPTIMAL, {})


def test_the_second_answer_to_a_repeated_question_does_not_answer_the_next():
    echoes = Echoes()
    echoes.asking(0)
    echoes.asking(0)
    assert not echoes.is_echo(answer(0))
    echoes.asking(1)
    assert echoes.is_echo(answer(0))
    assert not echoes.is_echo(answer(1))


def test_a_lost_question_costs_standing_setpoints_one_repeat_and_no_more():
    echoes = Echoes()
    echoes.asking(0)
    echoes.asking(0)
    echoes.is_echo(answer(0))
    echoes.asking(1)
    assert echoes.is_echo(answer(0))
    for time in (1, 2, 3):
        echoes.asking(time)
        assert not echoes.is_echo(answer(0))
