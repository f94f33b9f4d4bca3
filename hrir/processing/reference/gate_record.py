"""The record of what the echo gate removed, and of the lowest frequency that is still valid."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.equalisation.gating import Gated, uncertainty_db
from hrir.dsp.equalisation.reflections import Cells
from hrir.errors import warn

BANDS_HZ = (200, 315, 500, 1000, 2000, 4000, 8000, 16_000)
TOLERANCE_DB = 0.5
SHADOW_HZ = 2000
"""Above this, uncertainty concerns only a shadowed ear, and does not raise the valid range's
start."""
HARMFUL = 0.003
"""Echoes with this share of a response's energy move its bands by about the tolerance."""


def untouched(lowest_hz: float) -> dict[str, Any]:
    return {"gate": "not needed", "holds_from_hz": round(lowest_hz)}


def cut(gated: Gated, cells: Cells, kept_s: float, lowest_hz: float) -> dict[str, Any]:
    """The record of a gated set.

    For each band it gives the time from which the gate halves a tenth of the responses, and the
    worst uncertainty in dB.
    """
    bands_hz = np.array([hz for hz in BANDS_HZ if hz < 0.41 * cells.rate_hz])
    doubts_db = uncertainty_db(gated, cells, bands_hz, kept_s).max(axis=0)
    halved = (gated.cut.mean(axis=0) >= 0.1) & (cells.time_s < kept_s)
    halved = halved[np.abs(cells.frequency_hz - bands_hz[:, None]).argmin(axis=1)]
    bands = [
        {
            "frequency_hz": int(hz),
            "cut_from_s": round(float(cells.time_s[when.argmax()]), 4) if when.any() else None,
            "uncertainty_db": round(float(doubt_db), 2),
        }
        for hz, when, doubt_db in zip(bands_hz, halved, doubts_db, strict=True)
    ]
    doubtful = np.flatnonzero((doubts_db > TOLERANCE_DB) & (bands_hz < SHADOW_HZ))
    if len(doubtful):
        lowest_hz = max(lowest_hz, BANDS_HZ[doubtful[-1] + 1])
    facts = untouched(lowest_hz)
    facts.update(bands=bands, gate="cut" if halved.any() else facts["gate"])
    if doubts_db.max() > TOLERANCE_DB:
        facts["doubt"] = (
            f"Echoes overlap the head's own sound, so the worst response may be off by "
            f"{doubts_db.max():.1f} dB around {bands_hz[doubts_db.argmax()]} Hz. To do better, "
            "move the speaker closer, or the head further from the floor and walls."
        )
        warn(facts["doubt"])
    return facts


def overridden(
    responses: Floats, gated: Gated, cells: Cells, kept_s: float, lowest_hz: float
) -> dict[str, Any]:
    """The record of a set whose given length turned the gate off, with a warning if echoes remain.

    `gated` is what the gate would have made of `responses`.
    """
    kept = slice(cells.lead + round(kept_s * cells.rate_hz))
    echoes, own = (
        np.square(each[:, kept]).sum(axis=-1)
        for each in (responses - gated.responses, gated.responses)
    )
    share = float((echoes / np.maximum(own, 1e-30)).max())
    if share < HARMFUL:
        return untouched(lowest_hz) | {"gate": "off"}
    doubt = (
        f"A given length switches the gate off, and this one keeps echoes of up to "
        f"{10 * np.log10(share):.0f} dB re the head's own sound. Shorten it; or process without "
        "it, and then shorten that set with --from and --length."
    )
    warn(doubt)
    return {"gate": "off", "holds_from_hz": None, "doubt": doubt}


def in_words(facts: Mapping[str, Any]) -> list[str]:
    """Summarise the reference step's record for the user."""
    if "range_hz" in facts:
        return [
            "The division holds from {:.0f} to {:.0f} Hz. Outside that, the speaker's and the "
            "microphones' responses are not corrected.".format(*facts["range_hz"])
        ]
    if "gate" not in facts:
        return []
    if facts["gate"] == "cut":
        starts: dict[float, list[str]] = {}
        for band in facts["bands"]:
            if band["cut_from_s"] is not None:
                starts.setdefault(band["cut_from_s"], []).append(str(band["frequency_hz"]))
        parts = [f"{s * 1000:.1f} ms at {', '.join(hz)} Hz" for s, hz in sorted(starts.items())]
        if [len(hz) for hz in starts.values()] == [len(facts["bands"])]:
            parts = [f"{next(iter(starts)) * 1000:.1f} ms at all frequencies"]
        lines = [f"Where echoes outweigh the head, they are cut: from {'; '.join(parts)}."]
    elif facts["gate"] == "off":
        lines = ["No echo is cut, as a length was given."]
    else:
        lines = ["No echo needed cutting."]
    if facts["holds_from_hz"]:
        but = ", except perhaps in a shadowed ear's treble" if "doubt" in facts else ""
        lines.append(f"The result holds from {facts['holds_from_hz']} Hz{but}.")
    return lines
