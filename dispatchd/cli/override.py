"""`override`: sets, lists and cancels the overrides of a running daemon."""

import asyncio
import logging
from datetime import datetime
from pathlib import Path

from dispatchd.cli.display import print_table
from dispatchd.workflows.override import Desk, Listing, Wish
from twin.base.errors import InputError
from twin.messaging.broker import Broker
from twin.site.model import Site
from twin.sitefile import load_site


def run_override(site_file: Path, broker: Broker, wish: Wish, cancel: str | None, patience: float) -> None:
    """A `wish` without a key sets nothing."""
    if not wish.key and wish != Wish(""):
        raise InputError("KEY", "it is missing", "Name what to bound after the site, as battery or grid.power_kw.")
    if wish.key and cancel is not None:
        raise InputError("--cancel", "it takes an override's id, and no key", "Cancel and set in two commands.")
    site = load_site(site_file)
    if wish.key:  # a slip of the pen needs no broker
        wish.bounds(site)
        wish.span(site, datetime.now().timestamp())
    logging.getLogger("twin.messaging.link").setLevel(logging.ERROR)

    async def talk() -> Listing:
        async with Desk(site, broker, patience).connected() as desk:
            if wish.key:
                print(f"Set override {await desk.set(wish)}.\n")
            elif cancel is not None:
                await desk.cancel(cancel)
                print(f"Cancelled override {cancel}.\n")
            return await desk.list()

    _show(site, asyncio.run(talk()))


def _show(site: Site, listing: Listing) -> None:
    def local(instant: float) -> str:
        return f"{datetime.fromtimestamp(instant, site.calendar.zone):%Y-%m-%d %H:%M}"

    rows = []
    for name, each in listing.overrides.items():
        since = "in force" if each.start <= listing.time else local(each.start)
        rows.append([name, each.words, since, local(each.until), each.source, each.note])
    if rows:
        print_table(["id", "keeps", "from", "until", "source", "note"], rows)
    else:
        print("No override is in force or to come.")
    if listing.time:
        print(f"At {site.name} it is {local(listing.time)} ({site.timezone}).")
