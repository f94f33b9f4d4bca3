"""The size, colours and axes that all figures share, and safe drawing of users' text."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter

from hrir.sets.response_set import ResponseSet

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE, RED = COLOURS[:2]
GREY = "#666666"
WIDTH_IN = 4.6
"""At this width, 10-point text is still 11 pixels high on a phone."""

_LONGEST_NAME = 24


@dataclass(frozen=True)
class MapView:
    """The user's choices for a sound field map. None selects the default."""

    parameter: str | None = None
    band_hz: float | None = None
    frequency_hz: float | None = None
    speaker: int | None = None
    height_m: float | None = None
    yaw_deg: float | None = None
    row: int | None = None
    microphones: tuple[int, ...] | None = None


@dataclass(frozen=True)
class View:
    """The user's choices for a figure."""

    microphones: tuple[int, ...] = (0,)
    """The indices of the microphones to draw, from 0."""
    distance_m: float | None = None
    row: int = 0
    """The row to draw, for figures that show a single position."""
    size_in: tuple[float, float] | None = None
    map: MapView = MapView()


def panels(
    view: View, note: str, count: int = 1, height_in: float = 3.3, shared: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure with a note on top. Its panels are stacked, unless the figure is wide."""
    width, height = view.size_in or (WIDTH_IN, height_in)
    figure = Figure((width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    shape = (1, count) if width > 1.5 * height else (count, 1)
    grid = figure.subplots(*shape, squeeze=False, sharey=shared)
    note = textwrap.fill(note, round(width * 12))
    figure.suptitle(note, fontsize=10, color="#333333", parse_math=False, usetex=False)
    for axes in grid.flat:
        axes.set_axisbelow(True)
        axes.grid(color="#e3e3e3", linewidth=0.6)
    return figure, list(grid.flat)


def legend(figure: Figure, columns: int = 3) -> None:
    """Put one legend for all panels below them, where it hides no data."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        box = figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            columnspacing=1,
            handletextpad=0.4,
            handlelength=1.6,
        )
        for text in box.get_texts():
            text.set(parse_math=False, usetex=False)


def drawable(text: str, longest: int = _LONGEST_NAME) -> str:
    """A user's text on one short line; empty if the font cannot draw it."""
    text = " ".join(text.split())
    glyphs = get_font(findfont(FontProperties())).get_charmap()
    if any(ord(letter) not in glyphs for letter in text):
        return ""
    return text if len(text) <= longest else text[:longest] + "…"


def microphone_label(data: ResponseSet, index: int) -> str:
    """Number and name. A name that the font cannot draw is left out.

    The number also keeps a name's leading underscore from hiding it in a legend.
    """
    name = drawable(data.receivers[index].name)
    if not name or name == str(index + 1):
        return f"Microphone {index + 1}"
    return f"{index + 1}: {name}"


def microphone_title(axes: Axes, data: ResponseSet, index: int) -> None:
    label = microphone_label(data, index)
    axes.set_title(label, loc="left", fontsize=10, parse_math=False, usetex=False)


def azimuth_axis(axes: Axes) -> None:
    """For azimuths within ±180°, laid out as the listener sees them: left is on the left."""
    labels = ["180\nback", "90\nleft", "0\nfront", "270\nright", "180\nback"]
    axes.set_xticks([180, 90, 0, -90, -180], labels)
    axes.set(xlim=(180, -180), xlabel="Azimuth (°)")


def polar_axis(axes: Axes) -> None:
    labels = ["−90\nbelow", "0\nfront", "90\nabove", "180\nback", "270\nbelow"]
    axes.set_xticks([-90, 0, 90, 180, 270], labels)
    axes.set(xlim=(-90, 270), xlabel="Polar angle (°)")


def frequency_ticks(axis: Axis, at_hz: Sequence[float] | None = None) -> None:
    """Plain numbers on a logarithmic axis."""
    usual = [step * 10**power for power in range(1, 5) for step in (1, 2, 5)]
    axis.set_major_locator(FixedLocator(at_hz or usual))
    axis.set_major_formatter(FuncFormatter(lambda hz, _: hertz(hz)))
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text("Frequency (Hz)")


def octave_axis(axes: Axes, bands_hz: Sequence[float]) -> None:
    axes.set(xscale="log", xlim=(bands_hz[0] / 1.4, bands_hz[-1] * 1.4))
    frequency_ticks(axes.xaxis, bands_hz)
    axes.minorticks_off()


def hertz(hz: float) -> str:
    return f"{hz / 1000:g}k" if hz >= 1000 else f"{hz:g}"


def widened(low: float, high: float, least: float) -> tuple[float, float]:
    """Widen a range to at least `least`, so that an axis does not magnify rounding errors."""
    extra = max(least - (high - low), 0) / 2
    return low - extra, high + extra


def say_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
