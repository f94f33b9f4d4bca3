"""Which seatings of headphones leak, and whether their sides are in phase."""

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Mask
from hrir.dsp.equalisation.headphones import LEAK_DB, bass_db, leaks_db, middle_db
from hrir.dsp.samples import audible
from hrir.sets.findings import Finding, positions_of
from hrir.sets.response_set import ResponseSet

SIDES = ("left", "right")
IN_PHASE_HZ = (100.0, 500.0)
SPREAD_DB = 3.5
"""The most by which seatings may differ from 500 Hz to 2 kHz. Published ones reach 2.2 dB."""


def lost_bass_db(data: ResponseSet) -> Floats:
    """(M, 2) as `leaks_db`, by the limit that the set was measured with. Silence is no leak."""
    lost = np.zeros((len(data), 2))
    if len(data) and len(data.receivers) == 2 and data.sample_rate_hz >= 8000:
        responses = data.responses[:]
        if (heard := audible(responses).all(axis=1)).any():
            lost[heard] = leaks_db(bass_db(responses[heard], data.sample_rate_hz), _limit_db(data))
    return lost


def leaky(data: ResponseSet) -> Mask:
    """(M,) the seatings at which either side leaks."""
    return np.asarray(lost_bass_db(data).any(axis=1))


def leak_in_words(lost_db: Floats) -> str:
    """Describe the larger of one seating's (2,) bass losses in dB."""
    return f"the {SIDES[int(lost_db.argmax())]} side lacks {lost_db.max():.0f} dB of bass"


def leak_finding(data: ResponseSet) -> Finding | None:
    lost_db = lost_bass_db(data)
    if not (rows := lost_db.any(axis=1)).any():
        return None
    numbers = ", ".join(map(str, data.points["speaker"][rows].tolist()))
    message = (
        f"The headphones leak at seating {numbers}: {leak_in_words(lost_db.max(axis=0))}. "
        "The equaliser leaves such seatings out, if there are others."
    )
    return Finding("leak", "doubt", message, positions_of(data.points[rows], data.kind))


def gain_finding(data: ResponseSet) -> Finding | None:
    """A doubt on the whole set if its seatings differ in level, since any of them may be wrong."""
    if len(data) < 2 or len(data.receivers) != 2 or data.sample_rate_hz < 8000:
        return None
    responses = data.responses[:]
    sealed = audible(responses).all(axis=1) & ~leaky(data)
    if sealed.sum() < 2:
        return None
    spread_db = np.ptp(middle_db(responses[sealed], data.sample_rate_hz), axis=0)
    if spread_db.max() <= SPREAD_DB:
        return None
    message = (
        f"The level on the {SIDES[int(spread_db.argmax())]} side differs by {spread_db.max():.1f} "
        "dB between seatings: a gain was changed, or a microphone has moved. Check both, then "
        "run `hrir measure` with `--redo all`."
    )
    return Finding("gain", "doubt", message)


def polarity_finding(data: ResponseSet) -> Finding | None:
    """A note if the two sides are in opposite polarity, which no equaliser corrects."""
    if not len(data) or len(data.receivers) != 2:
        return None
    spectra = fft.rfft(np.nan_to_num(data.responses[:]))
    hertz = fft.rfftfreq(data.samples, 1 / data.sample_rate_hz)
    band = spectra[..., (hertz >= IN_PHASE_HZ[0]) & (hertz <= IN_PHASE_HZ[1])]
    cross = band[:, 0] * band[:, 1].conj()
    if cross.real.sum() >= -0.5 * np.abs(cross).sum():
        return None
    message = (
        "The two sides are in opposite polarity. If a microphone is the cause, the equaliser is "
        "right. If a cup is, mend its wiring before listening: no equaliser undoes that."
    )
    return Finding("polarity", "note", message)


def _limit_db(data: ResponseSet) -> float:
    try:
        return float(data.metadata.get("max_leak_db", LEAK_DB))
    except (TypeError, ValueError):
        return LEAK_DB
