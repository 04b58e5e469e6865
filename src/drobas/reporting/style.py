"""What all figures share. Figures are made without pyplot, so they need no display."""

import base64
import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drobas.reporting.folder import write_atomically

# Okabe and Ito's palette, which stays distinct under colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_METHOD_ORDER = ("dro-bas", "bdro", "dro-bas-pp", "dro-bas-bound", "bayes", "empirical")
METHOD_COLOURS = dict(zip(_METHOD_ORDER, PALETTE, strict=False))
METHOD_MARKERS = dict(zip(_METHOD_ORDER, MARKERS, strict=False))


def new_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def as_data_url(png: bytes) -> str:
    """For an image inside a self-contained page."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def save_png(figure: Figure, path: Path) -> bytes:
    png = as_png(figure)
    write_atomically(path, png)
    return png
