"""The positions' labels on a map, as far as there is room for them."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from hrir.arrays import Floats
from hrir.report.figures import style
from hrir.sets.labels import distinct

MOST_SPOTS = 60
"""More labels than this would hide the map."""
_LONGEST, _NARROW = 16, 7


def write_labels(axes: Axes, spots: Floats, labels: Sequence[str], inwards: bool = False) -> None:
    """Label (M, 2) spots of a finished map: below each, or towards the middle of a ring.

    A spot with several labels shows the first, and how many more it has.
    """
    at: dict[tuple[float, float], list[str]] = {}
    for (x, y), label in zip(spots.round(3).tolist(), labels, strict=True):
        if label:
            at.setdefault((x, y), []).append(label)
    if not 0 < len(at) <= MOST_SPOTS:
        return
    texts: list[Text] = []
    for (x, y), found in at.items():
        first, *others = distinct(found)
        look: dict[str, Any] = {"xytext": (0, -6), "ha": "center", "va": "top"}
        if inwards:
            look = {"xytext": (-7 * x, -7 * y), "ha": "right" if x >= 0 else "left", "va": "center"}
            look |= {"rotation": np.degrees(np.arctan2(y if x >= 0 else -y, abs(x)))}
        look |= {"textcoords": "offset points", "rotation_mode": "anchor", "in_layout": False}
        if text := style.drawable(first, _LONGEST):
            text += f" +{len(others)}" if others else ""
            texts.append(
                axes.annotate(text, (x, y), fontsize=8, parse_math=False, usetex=False, **look)
            )
    if inwards:  # Like spokes, they keep apart.
        return
    axes.figure.canvas.draw()
    if _crowded(texts):
        for each in texts:
            lines = textwrap.fill(each.get_text(), _NARROW, break_long_words=False)
            each.set(text=lines, fontsize=7, linespacing=1)
        for each in _crowded(texts):
            each.remove()


def _crowded(texts: Sequence[Text]) -> list[Text]:
    """List the labels that overlap an earlier one."""
    taken: list[Bbox] = []
    left_over = []
    for text in texts:
        box = text.get_window_extent().padded(1)
        if any(box.overlaps(other) for other in taken):
            left_over.append(text)
        else:
            taken.append(box)
    return left_over
