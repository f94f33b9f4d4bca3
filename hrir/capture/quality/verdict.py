"""The judgement on one attempt at a position, and how it is worded in the takes table."""

import math
from dataclasses import dataclass

from hrir.arrays import Table
from hrir.campaign.plan import Plan

LONGER_BUFFER = "in a live run, raise audio.buffer_s"
MEMORY = 9
"""How many usable takes say what is usual."""
DOUBT_DB = 10
"""An error's estimate is rough, so a doubted attempt must seem this much better to be chosen."""


@dataclass(frozen=True)
class Verdict:
    harm: str | None = None
    """Why the response is wrong. It is never kept."""
    doubt: str | None = None
    """Why another attempt is likely to be better. It is kept if none is."""
    error_db: float = 0.0
    """The estimated error over the response, in the worst band."""

    @property
    def rank(self) -> float:
        """Of a position's harmless attempts, that with the lowest is kept."""
        return self.error_db + DOUBT_DB * bool(self.doubt)


def error_that_moves(level_db: float) -> float:
    """The error, in dB over a band's response, that can change its level by `level_db`."""
    return 20 * math.log10(10 ** (level_db / 20) - 1)


def mark(rows: Table, slot: int, status: bytes, reason: str = "") -> None:
    """Set a take row's status and reason, which is cut to fit between two characters."""
    fitted = reason.encode()[: rows.dtype["reason"].itemsize].decode(errors="ignore")
    rows["status"][slot], rows["reason"][slot] = status, fitted.encode()


def input_name(plan: Plan, channel: int) -> str:
    """A microphone, counted from 0, as a reason names it."""
    return f"{plan.microphones[channel].name} (input {plan.inputs[channel]})"
