"""Figures of a set of responses: cues, room parameters, and differences from another set."""

from hrir.analysis.comparison import Comparison, compare
from hrir.analysis.metrics import Cues, cues, room_figures

__all__ = ["Comparison", "Cues", "compare", "cues", "room_figures"]
