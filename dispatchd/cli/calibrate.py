"""`calibrate`: what a journal says of the site file's constants, and the change that it calls for."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from controller.calibration.devices import calibrate
from controller.calibration.findings import Constant, Finding
from controller.calibration.mending import diff, mended
from controller.calibration.samples import gather
from controller.journal.reader import open_journal
from dispatchd.cli.display import print_table, progress
from dispatchd.cli.replay import Source, chosen_entries
from twin.base.calendar import stamp
from twin.base.errors import InputError, quoted, suggest
from twin.base.files import check_writable, replacing
from twin.devices.storage import Storage
from twin.site.model import Site
from twin.sitefile import load_site

FORMAT = 1
MOST_DECISIONS = 50_000
"""Of a longer journal, the latest are fitted."""


def calibrate_site(
    source: Source, site_file: Path | None, scaled: Sequence[str], out: Path | None, as_json: bool
) -> None:
    if out is not None:
        if os.path.lexists(out):
            raise InputError(out, "this exists, and calibrate overwrites nothing", "Give --out a new file's name.")
        check_writable(out.parent)
    with open_journal(source.path, source.run, source.site_folder) as journal:
        ids = chosen_entries(journal, source)[-MOST_DECISIONS:]
        site = journal.site(journal.start(journal.entry(ids[-1]).start_id))
        if site_file is not None:
            then, site = site, load_site(site_file)
            if site.name != then.name:
                raise InputError(site_file, f"the journal is that of '{then.name}'", "Give that site's file.")
        stores = [name for name, device in site.devices.items() if isinstance(device, Storage)]
        for name in scaled:
            if name not in stores:
                raise InputError("--state-of-charge", f"{quoted(name)} is not a storage", suggest(name, stores))
        with progress("reading", len(ids), "decisions") as advance:
            samples = gather(journal, ids, site, advance)
    findings = list(calibrate(samples, scaled))
    text = mended(site, findings)
    change, first, last = diff(site, text, site.path.name), stamp(samples.times[0]), stamp(samples.times[-1])
    if out is not None:
        with replacing(out) as file:
            file.write(text)
    if as_json:
        head = {"format": FORMAT, "site": site.name, "first": first, "last": last, "decisions": len(ids)}
        print(json.dumps(head | {"devices": [asdict(each) for each in findings], "diff": change}, indent=2))
        return
    print(f"{site.name}, {first} to {last}, {len(ids):,} decisions\n")
    _print_findings(findings)
    print(f"\nProposed change:\n\n{change}\n" if change else "\nNo change is proposed.")
    _print_next(site, out, bool(change), is_journals=site_file is None)


def _print_findings(findings: Sequence[Finding]) -> None:
    if not findings:
        print("This site has no storage, building or converter to fit.")
    if rows := [_row(finding, constant) for finding in findings for constant in finding.constants]:
        print_table(["constant", "site file", "fitted", "± (95 %)", ""], rows, numeric=True)
    for finding in findings:
        for remark in finding.remarks:
            print(f"{finding.device}: {remark}")


def _row(finding: Finding, constant: Constant) -> list[str]:
    head = [f"{finding.device}.{constant.key}", f"{constant.stated:,.6g}"]
    if (estimate := constant.estimate) is None:
        return [*head, "cannot tell", "", ""]
    margin = max(estimate.margin, 10**-estimate.decimals)
    figures = (f"{figure:,.{estimate.decimals}f}" for figure in (estimate.rounded, margin))
    keys = {"charge_efficiency", "discharge_efficiency"} if constant.key == "round_trip" else {constant.key}
    return [*head, *figures, "change" if keys & finding.changes.keys() else ""]


def _print_next(site: Site, out: Path | None, has_change: bool, is_journals: bool) -> None:
    if has_change and is_journals:
        print(f"This is {site.path.name} as the journal has it. If it has been edited since, give it as --site.")
    if out is not None:
        print(f"The {'mended' if has_change else 'unchanged'} copy is {out}.")
        if out.parent.resolve() != site.path.parent.resolve():
            print(f"Any paths in it are still relative to {site.path.parent}.")
    elif has_change:
        print("--out FILE writes a mended copy.")
