"""The sections whose charts run over time, once for each span that the reader can choose."""

from collections.abc import Sequence
from dataclasses import replace

from simulators.report import networks, operation
from simulators.report.content import Section
from simulators.report.run import Run
from simulators.report.views import Span, View

_SECTIONS = {
    "dispatch": (
        operation.dispatch,
        "Dispatch by carrier",
        "Where each carrier's power comes from, and where it goes.",
    ),
    "levels": (operation.levels, "Levels against price", "A store earns by filling when energy is cheap."),
    "position": (operation.positions, "Position against meter", "What was bought ahead, and what is taken."),
    "networks": (networks.limits, "Network limits", "From the plant's own physics, not the controller's model."),
}


def timeline(run: Run, spans: Sequence[Span], points: int) -> dict[str, Section]:
    views = [(place, view) for place, span in enumerate(spans) if (view := View.of(run, span, points))]
    return {
        key: Section(key, title, lead, [replace(chart, view=at) for at, view in views for chart in charts(run, view)])
        for key, (charts, title, lead) in _SECTIONS.items()
    }
