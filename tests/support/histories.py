"""A tiny rig whose microphones have a peak and whose speaker has a dip, for tests of history."""

import warnings
from contextlib import contextmanager

import numpy as np
from scipy import signal

import hrir
from tests.support import campaigns

RATE = 48000
PEAK_HZ, PEAK_DB, DIP_HZ, DIP_DB = 8000, 8.0, 1500, -6.0
PHONES = {
    "kind": "headphones",
    "speaker": [{"output": 1}, {"output": 2}],
    "sweep": {"level_dbfs": None},
    "headphones": {"seatings": 3},
    **dict.fromkeys(("response", "controller", "axis", "grid")),
}
REFERENCE = {"kind": "reference", "grid": None, "axis": None}


def bell(hz, gain_db):
    b, a = signal.iirpeak(hz, 2, fs=RATE)
    return a + (10 ** (gain_db / 20) - 1) * b, a


class Coloured(hrir.VirtualLab):
    def responses(self, speaker):
        sound = np.pad(super().responses(speaker), ((0, 0), (0, 200)))
        if self.plan.campaign.kind != "headphones":
            sound = signal.lfilter(*bell(DIP_HZ, DIP_DB), sound)
        return 0.5 * signal.lfilter(*bell(PEAK_HZ, PEAK_DB), sound)


def simulate(path, lab=hrir.VirtualLab, **changes):
    plan = campaigns.plan(**changes)
    hrir.measure(plan, path, lab=lab(plan))
    return path


def measure_all(folder, lab):
    """Leaves head.h5, free.h5 and phones.h5."""
    simulate(folder / "head.h5", lab, grid={"azimuth_deg": list(range(0, 360, 30))})
    simulate(folder / "free.h5", lab, **REFERENCE)
    simulate(folder / "phones.h5", lab, **PHONES)
    return folder


def levels_db(pair):
    """The first ear's levels at the speaker's dip and the microphones' peak, against 300 Hz."""
    levels = 20 * np.log10(np.abs(np.fft.rfft(pair[0], RATE)[[DIP_HZ, PEAK_HZ, 300]]))
    return levels[:2] - levels[2]


@contextmanager
def said():
    """Yields a function that gives all warnings so far as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield lambda: "\n".join(str(each.message) for each in caught)
