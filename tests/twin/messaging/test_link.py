import asyncio
import signal

from twin.messaging import link
from twin.messaging.broker import Broker
from twin.messaging.link import Link, Outgoing


async def until(check):
    async with asyncio.timeout(30):
        while not check():
            await asyncio.sleep(0.01)


def test_a_link_that_goes_silent_is_noticed_and_made_again(mosquitto, monkeypatch):
    monkeypatch.setattr(link, "KEEPALIVE", 1)
    heard = []

    async def scenario():
        ours = Link(Broker("127.0.0.1", mosquitto.port), ["t"], lambda *m: heard.append(m), lambda: asyncio.sleep(0))
        running = asyncio.create_task(ours.run())
        await until(lambda: ours.is_up)
        mosquitto.process.send_signal(signal.SIGSTOP)  # the socket stays open, and nothing comes
        await until(lambda: not ours.is_up)
        assert not await ours.send(Outgoing("t", "during"))
        mosquitto.process.send_signal(signal.SIGCONT)
        await until(lambda: ours.is_up)
        assert await ours.send(Outgoing("t", "after"))
        await until(lambda: heard)
        running.cancel()

    asyncio.run(scenario())
    assert heard == [("t", b"after", False)]
