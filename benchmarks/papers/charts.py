"""Draws the figures of the papers' validation pages."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulators.report.drawing import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION

FOLDER = Path(__file__).parents[2] / "docs/validation/papers"
STYLE = {
    "axes.prop_cycle": matplotlib.cycler(color=[BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY])
    + matplotlib.cycler(linestyle=["-", "--", ":", "-.", (0, (8, 2)), (0, (3, 4))]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
}


@contextmanager
def chart(name: str, panels: int = 1) -> Iterator[list[Axes]]:
    """Gives panels side by side to draw on, and then saves them as `name`.png beside the pages."""
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(min(2 + 4 * panels, 12), 3.4), layout="constrained")
        yield list(figure.subplots(1, panels, squeeze=False)[0])
        figure.savefig(FOLDER / f"{name}.png", dpi=100, metadata={"Software": None})
