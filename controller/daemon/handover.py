"""Gives the session a controller with the overrides that stand. Its program is compiled beside the control loop."""

import asyncio
import logging
from collections.abc import Mapping
from typing import NamedTuple

from controller.core.cycle import Controller
from controller.daemon.overrides import Host, Overrides
from controller.daemon.session import Session
from twin.site.overrides import Override

log = logging.getLogger(__name__)


class _Draft(NamedTuple):
    session: Session
    overrides: Mapping[str, Override]
    controller: asyncio.Future[Controller]


class Handover:
    """One controller is built at a time, so a burst of changes costs two. Call `advance` only between cycles."""

    def __init__(self, host: Host, overrides: Overrides) -> None:
        self._host, self._overrides = host, overrides
        self._draft: _Draft | None = None
        self._failed: Mapping[str, Override] | None = None

    def begin(self) -> asyncio.Future[Controller] | None:
        """The controller that is being built, if one is needed."""
        session, wanted = self._host.session, self._overrides.own
        if self._draft is None and wanted != session.overrides and wanted is not self._failed:
            self._draft = _Draft(session, wanted, asyncio.ensure_future(asyncio.to_thread(session.draft, wanted)))
        return self._draft.controller if self._draft else None

    def advance(self) -> None:
        """Puts a controller that is ready to work."""
        if (draft := self._draft) and draft.controller.done():
            self._draft = None
            try:
                controller = draft.controller.result()
                if draft.session is self._host.session:  # or a reload has come between
                    draft.session.hand_over(controller, draft.overrides)
                    self._host.changes.tell("overrides")
            except Exception:  # not even a fault of ours may end control
                log.exception("the overrides could not be applied, and the earlier ones stay in use")
                self._failed = draft.overrides
        self.begin()

    @property
    def has_failed(self) -> bool:
        """Whether the overrides that are listed are not being obeyed."""
        return self._failed is self._overrides.own
