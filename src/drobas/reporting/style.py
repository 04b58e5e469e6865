"""What all figures share. Figures are made without pyplot, so they need no display."""

import base64
import io
import zlib

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_METHOD_ORDER = ("dro-bas", "bdro", "dro-bas-pp", "dro-bas-bound", "bayes", "empirical")

# Colours and markers that no built-in method has.
_OTHER_COLOURS = tuple(to_hex(colormaps["tab20b"](index)) for index in range(0, 20, 2))
_OTHER_MARKERS = ("X", "*", "<", ">", "p", "h", "d")


def method_colour(name: str) -> str:
    """Any name has a colour, and it is the same in every figure and every run."""
    return _by_name(name, PALETTE, _OTHER_COLOURS)


def method_marker(name: str) -> str:
    """Any name has a marker, and it is the same in every figure and every run."""
    return _by_name(name, MARKERS, _OTHER_MARKERS)


def _by_name(name: str, built_in: tuple[str, ...], others: tuple[str, ...]) -> str:
    if name in _METHOD_ORDER:
        return built_in[_METHOD_ORDER.index(name)]
    return others[zlib.crc32(name.encode()) % len(others)]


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
