"""Taking echoes out of a head's responses, only where they outweigh the head's own sound.

Dividing by a reference cancels what the head and the reference hear alike: the speaker, and most
of the room in the bass. Each cell of time and frequency then gets the Wiener gain
own / (own + echo), which is the one that leaves the least error. Where there is no echo, it is 1.

Responses are (K, samples), and their references' `echoes` (K, F, T) as `echo_power` gives them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from hrir.arrays import Floats, Mask, Spectrum
from hrir.dsp.equalisation.reflections import RISE, STEP_S, Cells
from hrir.dsp.onsets import onsets

EARLY_S = 0.0014
"""For this long after its onset, a response is left as it is."""
DECAY_FROM_S = 0.0016
DECAY = 0.9
"""From `DECAY_FROM_S` on, a head's power falls at least by this factor a step: 1.4 dB a
millisecond."""
BASS_HZ = 600.0
"""Below this a head's late sound is much the same from all sides, and an echo's is not."""
COMMON = 0.3
"""The share of an echo's power that all directions are taken to have in common."""
SPEAKER_S = 0.003
"""Earlier echoes in the reference may be the speaker's own, which cancel even if the room's do not.
"""
CANCELLED = (0.02, 0.12)
"""The share of echo power, in the bass and above it, below which the rest is taken as the head's.
"""
MARGIN = 3
"""A factor on the remaining echo, which is measured at its weakest and so underestimated."""
MOST_LEFT = 0.5
"""The largest share of an echo that is assumed to remain. Any more is taken as the head's sound."""
REVERBERANT_S = 0.004
"""Echoes that last this long are reverberation, to which `MOST_LEFT` does not apply."""
STRONG = 0.3
"""The remaining echo is measured in cells with this share of the strongest echo at a frequency."""


@dataclass(frozen=True, eq=False)
class Gated:
    responses: Floats
    cut: Mask
    """(K, F, T) where sound within 40 dB of a response's peak is at least halved."""
    doubt: Floats
    """(K, F, T) the expected power of the error that remains."""


@dataclass(frozen=True, eq=False)
class Gate:
    """A time-frequency Wiener gate, with its statistics estimated from a whole set."""

    cells: Cells
    left: Floats
    """(F, T) the share of the reference's echoes that dividing leaves in the set."""
    mean_level: Floats
    """(F, 1) the head's mean power over all directions, which is its gain for an echo."""
    bass: Spectrum
    """The filter that best gives every response's late bass from its early part."""
    gated_bass: Spectrum
    bass_doubt: Floats
    """(F, T)"""

    @classmethod
    def learn(cls, responses: Floats, echoes: Floats, cells: Cells, known_s: float) -> Self:
        """Estimate the gate from responses spread over a set, all measured until `known_s`."""
        early, echoes = _early(responses, cells), _at_ears(echoes)
        bass = _common_bass(early, responses - early, cells)
        rest = cells.power_of(responses - early - _through(early, bass))
        levels = _levels(responses, cells)
        mean_level = levels.mean(axis=0)
        left = _left(rest, echoes * (levels + mean_level) / 2, cells, known_s)

        taps = np.roll(fft.irfft(bass), cells.lead)
        spectra, heard = cells.spectra(taps[: cells.samples]), echoes.mean(axis=0)
        power = cells.power(spectra)
        own = np.maximum(cells.decay(power, DECAY_FROM_S, DECAY), power - MARGIN * heard)
        echo = (COMMON + 1 / len(responses)) * left * heard
        gains = own / (own + echo)
        taps[: cells.samples] = cells.responses(spectra * gains)
        gated = fft.rfft(np.roll(taps, -cells.lead))
        return cls(cells, left, mean_level, bass, gated, echo * gains)

    def apply(self, responses: Floats, echoes: Floats) -> Gated:
        cells = self.cells
        early, levels = _early(responses, cells), _levels(responses, cells)
        rest = cells.spectra(responses - early - _through(early, self.bass))
        power = cells.power(rest)
        own = cells.decay(power, DECAY_FROM_S, DECAY)
        # An echo that the reference foretells counts only as far as this response rises with it.
        foretold = self.left * _at_ears(echoes) * (levels + self.mean_level) / 2
        echo = np.minimum(foretold, np.maximum(power - RISE * own, 0))
        gains = own / (own + echo)
        kept = early + _through(early, self.gated_bass) + cells.responses(rest * gains)
        # Unseen under the echo, the head may have gone on at the level it last had.
        lasting = cells.decay(power, DECAY_FROM_S, 1)
        doubt = lasting * foretold / (lasting + foretold) + levels * self.bass_doubt
        return Gated(kept, (gains < 0.5) & (power > 1e-4 * levels), doubt)


def uncertainty_db(gated: Gated, cells: Cells, bands_hz: Floats, until_s: float) -> Floats:
    """(K, bands) how far the third octaves at these frequencies may be off.

    An error adds its power to a band's, and interferes with it. Above 500 Hz a band is wide
    enough for the interference to average out. The factors follow trials with measured heads.
    """
    kept = cells.time_s < until_s
    whole = cells.power_of(gated.responses)[..., kept].sum(axis=-1)
    shares = gated.doubt[..., kept].sum(axis=-1) / np.maximum(whole, 1e-30)
    share = np.array([np.interp(bands_hz, cells.frequency_hz, each) for each in shares])
    independent = np.clip((bands_hz / 500) ** 2, 1, bands_hz / 200)
    return np.asarray(10 * np.log10(1 + share + np.sqrt(2.5 * share / independent)))


def _early(responses: Floats, cells: Cells) -> Floats:
    rate = cells.rate_hz
    to_go = onsets(responses, rate)[:, None] + EARLY_S * rate - np.arange(cells.samples)
    return np.asarray(responses * np.clip(to_go / (0.0005 * rate) + 0.5, 0, 1))


def _levels(responses: Floats, cells: Cells) -> Floats:
    return np.asarray(cells.power_of(responses).max(axis=-1, keepdims=True))


def _common_bass(early: Floats, late: Floats, cells: Cells) -> Spectrum:
    size = 2 * fft.next_fast_len(cells.samples)
    first, rest = fft.rfft(early, size), fft.rfft(late, size)
    weight = np.square(np.abs(first)).sum(axis=0)
    fit = (rest * first.conj()).sum(axis=0) / (weight + 1e-3 * np.median(weight) + 1e-30)
    return np.asarray(fit / (1 + (fft.rfftfreq(size, 1 / cells.rate_hz) / BASS_HZ) ** 4))


def _through(responses: Floats, spectrum: Spectrum) -> Floats:
    size = 2 * (len(spectrum) - 1)
    return np.asarray(fft.irfft(fft.rfft(responses, size) * spectrum)[..., : responses.shape[-1]])


def _at_ears(echoes: Floats) -> Floats:
    """Spread echoes in time: an ear is off the centre and may hear them sooner, and it rings."""
    from scipy import signal

    return np.asarray(signal.lfilter([0.5], [1, -0.5], ndimage.maximum_filter1d(echoes, 3)))


def _left(rest: Floats, expected: Floats, cells: Cells, known_s: float) -> Floats:
    """(F, T) the share of echo that remains: the least ratio of `rest` to a strong echo."""
    rest, expected = (ndimage.uniform_filter1d(each, 7) for each in (rest, expected))
    # A single echo need not reach the ears in just the cells where it is expected.
    rest = ndimage.maximum_filter1d(rest, 5)
    ratio = np.median(rest / np.maximum(expected, 1e-30), axis=0)
    strength = expected.mean(axis=0) * (cells.time_s < known_s - 0.002)

    def least(when: Floats) -> Floats:
        strong = when > STRONG * when.max(axis=-1, keepdims=True)
        return np.asarray(ratio.min(axis=-1, keepdims=True, where=strong, initial=1))

    late = cells.time_s > SPEAKER_S
    room = least(strength * late)
    share = np.where(late, room, np.minimum(room, least(strength * ~late)))
    cancelled = np.interp(cells.frequency_hz, (BASS_HZ, 4 * BASS_HZ), CANCELLED)[:, None]
    most = MOST_LEFT + MARGIN * room * _reverberant(strength * late)
    return np.asarray(np.minimum(MARGIN * share**3 / (share**2 + cancelled**2), most))


def _reverberant(strength: Floats) -> Mask:
    """(F, 1) where (F, T) echoes go on for longer than a head's own sound keeps its level."""
    strong = strength > STRONG * strength.max(axis=-1, keepdims=True)
    return np.asarray(strong.sum(axis=-1, keepdims=True) * STEP_S > REVERBERANT_S)
