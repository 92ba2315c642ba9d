"""`calibrate`: what a journal says of the site file's constants, and the change that it calls for."""

import json
from collections.abc import Sequence
from pathlib import Path

from controller.calibration.findings import Constant, Finding
from dispatchd.cli.display import print_table, progress
from dispatchd.workflows.calibrate import calibrate_site
from dispatchd.workflows.journals import Source
from twin.site.model import Site


def run_calibration(
    source: Source, site_file: Path | None, state_of_charge: Sequence[str], out: Path | None, as_json: bool
) -> None:
    found = calibrate_site(source, site_file, state_of_charge, out, progress)
    if as_json:
        print(json.dumps(found.as_data(), indent=2))
        return
    print(f"{found.site.name}, {found.first} to {found.last}, {found.decisions:,} decisions\n")
    _print_findings(found.findings)
    print(f"\nProposed change:\n\n{found.diff}\n" if found.diff else "\nNo change is proposed.")
    _print_next(found.site, out, bool(found.diff), is_journals=site_file is None)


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
