"""The judgement on one attempt at a position, and how it is worded in the takes table."""

import math
from dataclasses import dataclass

from hrir.arrays import Table
from hrir.campaign.plan import Plan

LONGER_BUFFER = "in a live run, raise audio.buffer_s"
BASELINE_TAKES = 9
"""The number of recent usable takes that define the usual noise, delay and drift."""
DOUBT_DB = 10
"""Error estimates are rough, so a doubted attempt is chosen only if it seems this much better."""


@dataclass(frozen=True)
class Verdict:
    """Whether an attempt is unusable (`harm`), worth repeating (`doubt`), or good."""

    harm: str | None = None
    """Why the response is wrong. Such an attempt is never kept as good."""
    doubt: str | None = None
    """Why another attempt is likely to be better. This one is kept if none is."""
    error_db: float = 0.0
    """The estimated error relative to the response, in the worst band."""

    @property
    def rank(self) -> float:
        """A score for choosing among a position's usable attempts. The lowest is kept."""
        return self.error_db + DOUBT_DB * bool(self.doubt)


def error_that_moves(level_db: float) -> float:
    """The error, in dB relative to a band's response, that can change its level by `level_db`."""
    return 20 * math.log10(10 ** (level_db / 20) - 1)


def mark(rows: Table, slot: int, status: bytes, reason: str = "") -> None:
    """Set a take row's status and reason. A long reason is cut at a character boundary."""
    fitted = reason.encode()[: rows.dtype["reason"].itemsize].decode(errors="ignore")
    rows["status"][slot], rows["reason"][slot] = status, fitted.encode()


def input_name(plan: Plan, channel: int) -> str:
    """A microphone, counted from 0, as a reason names it."""
    return f"{plan.microphones[channel].name} (input {plan.inputs[channel]})"
