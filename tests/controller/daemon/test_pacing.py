from controller.daemon.pacing import Pacing


def paced(*readings):
    pacing = Pacing()
    for instant in readings:
        pacing.hear(instant, from_meter=True)
    return pacing


def test_a_correction_is_made_when_it_is_due_if_a_reading_waits():
    assert paced(280.5, 290.5).is_ready(300, due=300, last=0, every=300)
    assert paced(9.5, 9.7).is_ready(10, due=10, last=9, every=1)


def test_a_meter_on_the_loops_own_beat_is_waited_for_but_in_vain_only_once():
    pacing = paced(8.5, 9.5)
    assert not pacing.is_ready(10, due=10, last=9, every=1)
    assert paced(8.5, 9.5, 10.5).is_ready(10.5, due=10, last=9, every=1)
    assert pacing.is_ready(10.75, due=10, last=9, every=1)
    for instant in (10.9, 11.9):
        pacing.hear(instant, from_meter=True)
    assert pacing.is_ready(12, due=12, last=11, every=1)


def test_without_news_only_a_meter_that_has_fallen_silent_brings_a_correction():
    pacing = paced(0, 1)
    pacing.has_news = False
    times = ((5, 1), (12, 1), (13, 12), (17, 12))
    assert [pacing.is_ready(now, now, last, 1) for now, last in times] == [False, True, False, True]
    assert not Pacing().is_ready(100, 100, 0, 1)
