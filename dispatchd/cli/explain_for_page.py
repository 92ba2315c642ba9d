"""`explain` as the daemon's worker runs it for the live page."""

from pathlib import Path


def explain_from_journal(state: Path, time: float) -> tuple[str, list[str]] | None:
    """The mode and the reasons of the decision in force, if the journal has it. Only the worker loads what it needs."""
    from controller.journal.explanation import explain
    from controller.journal.playback import moment_of
    from controller.journal.reader import open_journal
    from dispatchd.cli.explain import as_lines

    with open_journal(state) as journal:
        if (entry := journal.in_force_at(time)) is None:
            return None
        moment = moment_of(journal, entry)
        return entry.decision.setpoints.mode, as_lines(moment, explain(moment, {}))
