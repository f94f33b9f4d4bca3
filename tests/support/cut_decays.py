"""Responses that are cut off, and how far their figures lie from the whole response's."""

import numpy as np
import soundfile

from hrir.dsp.room.parameters import room_parameters
from tests.support import needs

SHARES = dict.fromkeys(("edt_s", "t20_s", "t30_s", "ts_s", "d50"), 0.1)
AMOUNTS = dict.fromkeys(("c50_db", "c80_db", "drr_db", "level_db"), 1) | {"sti": 0.03}


def hall(time_s, drr_db, seed=0, rate=24000, floor_db=-np.inf):
    """A click and decaying noise, over a floor that is `floor_db` from that noise's start."""
    times = np.arange(round((1.2 * time_s + 0.2) * rate)) / rate
    sound, floor = np.random.default_rng(seed).standard_normal((2, len(times)))
    sound *= 10 ** (-3 * times / time_s)
    sound[0] = np.linalg.norm(sound) * 10 ** (drr_db / 20)
    return np.pad(sound + floor * 10 ** (floor_db / 20), (rate // 100, 0)), rate


def shared_room(name):
    return soundfile.read(needs.shared(f"rooms/{name}.wav"))


def errors(response, rate, lengths_s, bands="octave"):
    """Each figure's errors, with 1 at its tolerance and NaN where it is withheld; and the results.

    The errors are flat, and leave out the figures that the whole response lacks.
    """
    kept = np.arange(len(response)) < np.array([np.inf, *lengths_s])[:, None] * rate
    found, apart = room_parameters(response * kept, rate, bands), {}
    for name, most in (SHARES | AMOUNTS).items():
        whole, cut = getattr(found, name)[:1], getattr(found, name)[1:]
        error = np.abs(cut - whole) / (most * whole if name in SHARES else most)
        apart[name] = error[np.broadcast_to(np.isfinite(whole), cut.shape)]
    return apart, found
