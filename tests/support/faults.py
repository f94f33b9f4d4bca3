"""Faults for the virtual lab."""

import numpy as np
from scipy import signal

from hrir.audio.interface import Recording
from hrir.errors import AudioError
from hrir.simulation.lab import VirtualLab
from tests.support.truth import sample_at


class FaultyLab(VirtualLab):
    """Applies `fault(samples, lab)` to the takes with the given numbers, which count from 1."""

    def __init__(self, plan, fault=None, takes=(2,), head=None):
        super().__init__(plan, head)
        self.fault, self.takes, self.count = fault, takes, 0

    def play_record(self, signals, frames):
        recording = super().play_record(signals, frames)
        if (start := self._excitation_in(signals)) is not None:
            self.count, self._start = self.count + 1, start
            if self.count in self.takes:
                spoilt = self.fault(recording.samples.copy(), self)
                return spoilt if isinstance(spoilt, Recording) else Recording(spoilt.astype("f4"))
        return recording

    def _excitation_in(self, signals):
        """Where the campaign's own excitation is first played; None in a preflight."""
        own = self.plan.stimulus.excitation.signal
        loudest, starts = own.argmax(), []
        for played in signals.values():
            for start in np.flatnonzero(played == own[loudest])[:64] - loudest:
                if start >= 0 and np.array_equal(played[start : start + len(own)], own):
                    starts.append(int(start))
        return min(starts, default=None)

    def place(self, share):
        """The recorded sample at a share of the way through the excitation."""
        return int(2300 + self._start + share * len(self.plan.stimulus.excitation.signal))


def _noise(*shape):
    return np.random.default_rng(7).standard_normal(shape)


def clipping(x, lab):
    x[0] = np.clip(30 * x[0], -1, 1)
    return x


def early_clipping(x, lab):
    x[0] = np.clip(x[0], -0.6 * x[0].max(), 0.6 * x[0].max())
    return x


def hiss(x, lab):
    x[:2] += 1e-3 * _noise(2, x.shape[1])
    return x


def dead(x, lab):
    x[1] = 3e-6 * _noise(x.shape[1])
    return x


def flagged(x, lab):
    return Recording(x, ("input_overflow",))


def not_a_number(x, lab):
    x[0, 9000] = np.nan
    return x


def slip(share=0.5, channels=slice(None)):
    def fault(x, lab):
        at = lab.place(share)
        x[channels, at:-64] = x[channels, at + 64 :]
        return x

    return fault


def gap(share=0.5):
    def fault(x, lab):
        x[:2, lab.place(share) :][:, :64] = 0
        return x

    return fault


def bang(share=0.5, size=0.01, cutoff_hz=None, swell=False):
    def fault(x, lab):
        sound = _noise(4800)
        if cutoff_hz:
            sound = signal.lfilter(*signal.butter(2, cutoff_hz, fs=48000), sound)
        envelope = np.hanning(4800) if swell else np.exp(-np.arange(4800) / 600)
        target = x[:2, lab.place(share) :][:, :4800]
        target += (size * sound / sound.std() * envelope)[: target.shape[1]]
        return x

    return fault


def tick(share=0.5, size=0.02):
    def fault(x, lab):
        x[:2, lab.place(share)] += size
        return x

    return fault


def in_turn(*each):
    """One fault after another, for successive spoilt takes."""
    waiting = list(each)
    return lambda x, lab: waiting.pop(0)(x, lab)


def drifting(ppm):
    return lambda x, lab: sample_at(x, np.arange(x.shape[1]) / (1 + ppm * 1e-6))


def late(x, lab):
    x[:2] = np.roll(x[:2], 200, axis=-1)
    return x


def latency_jump(x, lab):
    return np.roll(x, 3000, axis=-1) * (np.arange(x.shape[1]) >= 3000)


def unplugged(x, lab):
    raise AudioError("The interface is gone.")
