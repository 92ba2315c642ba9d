"""The overrides that operators have set. A change is checked, then journalled, and only then takes effect."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from hashlib import blake2b
from time import monotonic
from typing import Any, Protocol

from controller.daemon.changes import Changes
from controller.daemon.jobs import Jobs
from controller.daemon.session import Session
from controller.journal.overrides import Change, SavedOverrides
from twin.base.calendar import DAY, parse_stamp, stamp
from twin.base.errors import InputError, KeyProblem, quoted
from twin.site.model import Site
from twin.site.overrides import LONGEST_DAYS, Clash, Override, check_beside, check_key, parse_override

log = logging.getLogger(__name__)

BURST = 200
A_SECOND = 2
MOST_REMEMBERED = 2000
"""How many of the latest messages are recognised when they come again."""


class TooFast(InputError):
    """More overrides than the limit on their rate allows."""


class Repeated(InputError):
    """The message that set an override which has since been cancelled or replaced."""


class Host(Protocol):
    """The daemon, as its overrides see it."""

    session: Session
    changes: Changes

    @property
    def jobs(self) -> Jobs: ...

    def now(self) -> float: ...


class Overrides:
    """Those of the site file are listed with the operators' own, but only the file can change them."""

    def __init__(self, host: Host, saved: SavedOverrides) -> None:
        self._host, self._saved_overrides = host, saved
        self._changing = asyncio.Lock()
        self._allowance, self._allowed_at = float(BURST), monotonic()

    @property
    def own(self) -> Mapping[str, Override]:
        """The operators', which the controller should have. A change makes a new mapping."""
        return self._saved_overrides.standing

    def standing(self) -> dict[str, Override]:
        """Those in force or to come, in the order of their start."""
        now, both = self._host.now(), {**self._host.session.filed.site.overrides, **self.own}
        return {name: each for name, each in sorted(both.items(), key=lambda item: item[1].start) if now < each.until}

    def candidate(self, name: str, body: Any, source: str = "", now: float | None = None) -> Override:
        """What `put` would set. It changes nothing."""
        override = self._parse(name, body, source, now)
        self._check_not_filed(name)
        check_beside(name, override, self.standing())
        return override

    async def put(
        self, name: str, body: Any, source: str, request: str | None = None, now: float | None = None
    ) -> Override:
        """A message that may be delivered twice gives its `request`, if only an empty one, and when it was heard."""
        async with self._changing:
            asked = self._parse(name, body, source, now)
            said = asked.model_copy(update={"source": "", "start": 0 if body.get("from") is None else asked.start})
            mark = _mark(name, said, request or "")
            if request is not None and mark in self._saved_overrides.marks:
                if (old := self.own.get(name)) and _is_same(old, said):
                    return old
                hint = "To set it anew, change its 'until', or give it a new 'request'."
                raise Repeated(f"override {name}", "this message repeats one that was cancelled or replaced", hint)
            override = self.candidate(name, body, source, now)
            self._spend(name)
            await self._change({**self.own, name: override}, [Change("set", name, source, override)], mark)
            return override

    async def cancel(self, name: str, source: str, request: str | None = None) -> bool:
        """False if none of that name stands."""
        async with self._changing:
            mark = _mark(name, None, request) if request else None
            if mark in self._saved_overrides.marks:
                return True
            self._check_not_filed(name)
            if name not in self.own or name not in self.standing():
                return False
            await self._remove([Change("cancelled", name, source, self.own[name])], mark)
            return True

    async def mirror(self, listed: Mapping[str, Override]) -> None:
        """A shadow daemon takes over the list of the one in command, unless it has had that very list before."""
        async with self._changing:
            if (followed := _mark("", sorted(listed.items()), "")) == self._saved_overrides.followed:
                return
            self._saved_overrides = self._saved_overrides._replace(followed=followed)
            site, now = self._host.session.filed.site, self._host.now()
            new = fitting({name: each for name, each in listed.items() if each.source != "site file"}, site, now)[0]
            gone = [
                Change("cancelled", name, "the daemon in command", self.own[name]) for name in self.own.keys() - new
            ]
            come = [Change("set", name, each.source, each) for name, each in new.items() if each != self.own.get(name)]
            await self._change(new, gone + come)

    async def expire(self, time: float) -> None:
        """Removes those that have ended, and dates those that came before any time was known."""
        if not time or all(each.start and time < each.until for each in self.own.values()):
            return
        async with self._changing:
            calendar, kept, changes = self._host.session.site.calendar, {}, []
            start = calendar.start(calendar.step_at(time))
            for name, each in self.own.items():
                if each.until <= time:
                    changes.append(Change("ended", name, "the clock", each))
                elif not each.start and each.until > time + LONGEST_DAYS * DAY:
                    changes.append(Change("dropped", name, f"the limit of {LONGEST_DAYS} days", each))
                else:
                    kept[name] = each if each.start else each.model_copy(update={"start": start})
            await self._change(kept, changes)

    async def follow_site(self) -> None:
        """Drops those for which the site file no longer has a place."""
        async with self._changing:
            causes = fitting(self.own, self._host.session.filed.site, self._host.now())[1]
            if causes:
                await self._remove([Change("dropped", name, cause, self.own[name]) for name, cause in causes.items()])
        self._host.changes.tell("overrides")

    def _parse(self, name: str, body: Any, source: str, now: float | None) -> Override:
        site, now = self._host.session.site, self._host.now() if now is None else now
        if now:
            return parse_override(site, name, body, now, source)
        # The telemetry has not told the time yet, so `expire` judges its end, once it has.
        with suppress(ValueError, KeyError, TypeError):
            now = parse_stamp(body["until"]) - 1
        override = parse_override(site, name, body, now, source)
        return override.model_copy(update={"start": 0}) if body.get("from") is None else override

    def _check_not_filed(self, name: str) -> None:
        if name in self._host.session.filed.site.overrides and name not in self.own and name in self.standing():
            raise Clash(f"override {name}", "the site file sets it", "Change it there, and reload the daemon.")

    def _spend(self, name: str) -> None:
        now = monotonic()
        self._allowance, self._allowed_at = min(self._allowance + (now - self._allowed_at) * A_SECOND, BURST), now
        if self._allowance < 1:
            problem = f"overrides come faster than {A_SECOND} a second, after {BURST} at once"
            raise TooFast(f"override {name}", problem, "Send it again in a second.")
        self._allowance -= 1

    async def _remove(self, changes: list[Change], mark: str | None = None) -> None:
        names = {change.name for change in changes}
        await self._change({name: each for name, each in self.own.items() if name not in names}, changes, mark)

    async def _change(self, standing: Mapping[str, Override], changes: list[Change], mark: str | None = None) -> None:
        marks = [*self._saved_overrides.marks, mark][-MOST_REMEMBERED:] if mark else self._saved_overrides.marks
        saved, host = self._saved_overrides._replace(standing=standing, marks=marks), self._host
        try:
            if (journal := host.session.journal) is not None:
                write = partial(journal.write_overrides, saved, changes, int(host.now()))
                await asyncio.shield(host.jobs.in_thread(write))
        finally:  # the write goes on even if its caller hangs up, and memory must agree with it
            self._saved_overrides = saved
            for event, name, cause, each in changes:
                level = logging.WARNING if event == "dropped" else logging.INFO
                until, note = stamp(each.until), f", {quoted(each.note)}" if each.note else ""
                log.log(level, "override %s %s by %s: %s until %s%s", name, event, cause, each.words, until, note)
            host.changes.tell("overrides")


def fitting(overrides: Mapping[str, Override], site: Site, now: float) -> tuple[dict[str, Override], dict[str, str]]:
    """Those that can stand beside a site file, and why each of the others cannot."""
    filed = {name: each for name, each in site.overrides.items() if now < each.until}
    kept, causes = {}, {}
    for name, override in overrides.items():
        try:
            check_key(site, override)
            check_beside(name, override, filed)
            kept[name] = override
        except KeyProblem:
            causes[name] = "the site file, which no longer has its key"
        except Clash:
            causes[name] = "the site file, whose own it clashes with"
    return kept, causes


def _is_same(standing: Override, said: Override) -> bool:
    return standing.model_copy(update={"source": "", "start": standing.start if said.start else 0}) == said


def _mark(name: str, content: object, request: str) -> str:
    return blake2b(repr((name, content, request)).encode(), digest_size=8).hexdigest()
