"""What a page is made of. All text is plain: the template escapes it."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_DPI = 170  # sharp on a phone


class Picture(NamedTuple):
    """A PNG in base64, with the words that stand for it."""

    png: str
    description: str


@dataclass(frozen=True)
class Pictures:
    """Panels that are side by side on a wide screen, and one below another on a narrow one."""

    panels: Sequence[Picture]
    caption: str


@dataclass(frozen=True)
class Rows:
    """A table. The first of each row's cells names it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str
    folded: bool = False  # whether the reader must open it


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, pictures and tables. An `alert` goes at the top of the page."""

    title: str
    blocks: Sequence[str | Pictures | Rows]
    alert: str = ""
    references: Sequence[tuple[str, str]] = ()  # each with its address


def new_figure(width: float, height: float) -> Figure:
    """A figure of so many inches, of which pyplot knows nothing."""
    figure = Figure(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def new_axes(width: float, height: float) -> Axes:
    """Axes on such a figure."""
    return new_figure(width, height).add_subplot()


def picture(ax: Axes, description: str) -> Picture:
    """The figure that holds these Axes."""
    file = io.BytesIO()
    ax.figure.figure.savefig(file, format="png", dpi=_DPI, bbox_inches="tight", transparent=False)
    return Picture(base64.b64encode(file.getvalue()).decode(), description)
