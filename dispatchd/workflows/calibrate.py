"""Fits the site file's constants to a journal, and proposes the change that the fit calls for."""

import os
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from controller.calibration.corrections import corrected, diff
from controller.calibration.devices import calibrate
from controller.calibration.findings import Finding
from controller.calibration.samples import gather
from dispatchd.workflows.callbacks import Progress, no_progress
from dispatchd.workflows.journals import Source
from twin.base.arguments import argument
from twin.base.calendar import stamp
from twin.base.errors import InputError, quoted, suggest
from twin.base.files import check_writable, replacing
from twin.site.model import Site
from twin.sitefile import load_site

FORMAT = 1
MOST_DECISIONS = 50_000
"""Of a longer journal, the latest are fitted."""


@dataclass(frozen=True)
class Calibration:
    """What a journal says about each device's constants."""

    site: Site
    first: str
    last: str
    """The stamps of the first and last decisions that were fitted."""
    decisions: int
    findings: list[Finding]
    diff: str
    """The proposed change to the site file. It is empty if there is none."""

    def as_data(self) -> dict[str, Any]:
        span = {"first": self.first, "last": self.last, "decisions": self.decisions}
        devices = [asdict(each) for each in self.findings]
        return {"format": FORMAT, "site": self.site.name, **span, "devices": devices, "diff": self.diff}


def calibrate_site(
    source: Source,
    site_file: Path | None = None,
    state_of_charge: Sequence[str] = (),
    out: Path | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """`state_of_charge` names the stores whose kWh are a share times a stated capacity. `out` gets the changed file."""
    if out is not None:
        if os.path.lexists(out):
            hint = f"Give {argument('out')} a new file's name."
            raise InputError(out, "this exists, and calibrate overwrites nothing", hint)
        check_writable(out.parent)
    with source.open() as journal:
        ids = source.entries(journal)[-MOST_DECISIONS:]
        ids = ids[
            bisect_left(ids, True, key=lambda first: journal.count(range(first, ids.stop), False) <= MOST_DECISIONS) :
        ]
        site = journal.site(journal.start(journal.entry(ids[-1]).start_id))
        if site_file is not None:
            then, site = site, load_site(site_file)
            if site.name != then.name:
                raise InputError(site_file, f"the journal is that of '{then.name}'", "Give that site's file.")
        for name in state_of_charge:
            if name not in site.stores:
                problem = f"{quoted(name)} is not a storage"
                raise InputError(argument("state_of_charge"), problem, suggest(name, site.stores))
        with progress("reading", journal.count(ids, fine=False), "decisions") as advance:
            samples = gather(journal, ids, site, advance)
    findings = list(calibrate(samples, state_of_charge))
    text = corrected(site, findings)
    change, first, last = diff(site, text, site.path.name), stamp(samples.times[0]), stamp(samples.times[-1])
    if out is not None:
        with replacing(out) as file:
            file.write(text)
    return Calibration(site, first, last, len(samples.times), findings, change)
