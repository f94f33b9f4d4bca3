"""Which way a subject should move, in words and in tones."""

import numpy as np

from hrir.arrays import Floats
from hrir.dsp.samples import fade

HINTS = (
    ("Turn right", "Turn left"),
    ("Chin down", "Chin up"),
    ("Tilt your head left", "Tilt your head right"),
    ("Move back", "Move forward"),
    ("Move to your right", "Move to your left"),
    ("Sit lower", "Sit taller"),
)
"""For each component of a pose, the hint when it is too large and the hint when it is too small."""
HOLD = "Hold still"
LOW_HZ, MIDDLE_HZ, HIGH_HZ = 440, 660, 990
NOTE_S = 0.07
TUNES = {
    "Turn left": (LOW_HZ,),
    "Turn right": (HIGH_HZ,),
    "Chin up": (LOW_HZ, HIGH_HZ),
    "Chin down": (HIGH_HZ, LOW_HZ),
    "Tilt your head left": (LOW_HZ, 0, LOW_HZ),
    "Tilt your head right": (HIGH_HZ, 0, HIGH_HZ),
    HOLD: (MIDDLE_HZ,) * 4,
}
PLACE_TUNE = (MIDDLE_HZ, 0, MIDDLE_HZ, 0, MIDDLE_HZ)


def hint(off: Floats, limits: Floats) -> str:
    """The hint for the component of a (6,) deviation that is furthest beyond its limit."""
    shares = np.nan_to_num(np.abs(off) / limits)
    return HINTS[part := int(shares.argmax())][int(off[part] < 0)] if shares.max() > 1 else HOLD


def tone(words: str, share: float, rate: int, amplitude: float) -> Floats:
    """A hint's tune, followed by a pause that shortens as the head nears its tolerance."""
    time = np.arange(round(NOTE_S * rate)) / rate
    notes = np.sin(2 * np.pi * np.outer(TUNES.get(words, PLACE_TUNE), time))
    pause_s = 0 if words == HOLD else np.clip(0.1 * np.log2(max(share, 1)), 0.03, 0.4)
    tune = amplitude * fade(notes, len(time) // 5, len(time) // 5).ravel()
    return np.pad(tune, (0, round(pause_s * rate))).astype(np.float32)
