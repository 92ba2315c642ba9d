"""Fetches the site's feeds off the control path, and hands each reply to the control loop as a forecast."""

import asyncio
import logging
from math import inf

from controller.daemon.control_loop import ControlLoop
from twin.base.calendar import DAY
from twin.base.errors import RunError
from twin.messaging.messages import MAX_FORECAST_DAYS, Forecast, Rejected
from twin.series.feeds import Feed

log = logging.getLogger(__name__)

DAYS_AHEAD = 3


async def poll_feeds(loop: ControlLoop) -> None:
    """Runs until it is cancelled. It follows the site through reloads."""
    fetched: dict[str, tuple[Feed, float]] = {}
    while True:
        for name, series in loop.host.session.site.series.items():
            if (feed := series.feed) is None or not (now := loop.now()):
                continue
            known_as, last = fetched.get(name, (feed, -inf))
            if known_as != feed or not 0 <= now - last < feed.refresh_every:
                fetched[name] = feed, now
                await _fetch(loop, name, feed, int(now))
        await asyncio.sleep(1)


async def _fetch(loop: ControlLoop, name: str, feed: Feed, now: int) -> None:
    try:
        start, seconds, values = await asyncio.to_thread(feed.fetch_checked, now - DAY, now + DAYS_AHEAD * DAY)
        skipped = max((now - 2 * DAY - start) // seconds, 0)
        kept = values[skipped : skipped + MAX_FORECAST_DAYS * DAY // seconds]
        loop.hear_forecast(Forecast(start + skipped * seconds, seconds, {name: kept}))
        log.debug("fetched %s: %d values", name, len(kept))
    except (RunError, Rejected) as error:
        log.warning("%s has no new values: %s", name, error)
