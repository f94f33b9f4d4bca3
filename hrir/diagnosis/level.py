"""Whether a set plays dangerously loud or uselessly quiet."""

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.samples import decibels
from hrir.sets.findings import Finding, for_file
from hrir.sets.response_set import ResponseSet

LOUD_DB = 20.0
"""A higher gain is dangerously loud. Public sets reach +9 dB at their loudest."""
QUIET_DB = -60.0
"""A lower gain leaves 16-bit audio under 36 dB of range. A raw measurement is often at -40 dB."""


def gains(block: Floats) -> Floats:
    """(...,) the RMS gain for white noise of (..., samples) responses; 0 if not finite."""
    with np.errstate(all="ignore"):
        energy = np.einsum("...n,...n->...", block, block, dtype=float)
    return np.sqrt(np.where(np.isfinite(energy), energy, 0))


def level_finding(data: ResponseSet) -> Finding | None:
    """A note if even the loudest response is too quiet, or if it is too loud."""
    found = judge_level(data.collect(gains)) if all(data.responses.shape) else None
    return found and for_file([found], data.path)[0]


def judge_level(found: Floats) -> Finding | None:
    """As `level_finding`, from the set's `gains`."""
    gain_db = float(decibels(found.max()))
    if not found.any():
        return Finding("level", "note", "Every response is silent. Check the file's source.")
    if QUIET_DB <= gain_db <= LOUD_DB:
        return None
    harm = "dangerously loud" if gain_db > 0 else "too quiet to use"
    return Finding(
        "level",
        "note",
        f"The set is {harm}: its loudest response plays at {gain_db:+.0f} dB. Before listening, "
        f"run `hrir process FILE --gain {-gain_db:.0f}`.",
    )
