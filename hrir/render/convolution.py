"""Convolution of a stream with filters that change, in blocks of any length and with no delay.

A source at rest needs numpy alone, since importing scipy takes as long as minutes of rendering.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrir.arrays import Floats, Spectrum
from hrir.dsp.samples import cut


def steady(signal: Floats, filters: Floats) -> Floats:
    """(R, frames) by overlap-save, for (R, N) filters and a signal with N - 1 frames of history."""
    taps = filters.shape[-1]
    frames = len(signal) - taps + 1
    size = 1 << math.ceil(math.log2(min(max(8 * taps, 2048), len(signal))))
    step = size - taps + 1
    pieces = sliding_window_view(cut(signal, 0, -(-frames // step) * step + taps - 1), size)[::step]
    # Without a `norm`, numpy would transform in double precision.
    product = np.fft.rfft(pieces, norm="ortho") * np.fft.rfft(filters, size)[:, None]
    done = np.fft.irfft(product, size, norm="ortho")[..., taps - 1 :]
    return np.asarray(done.reshape(len(filters), -1)[:, :frames])


def gliding(signal: Floats, filters: Floats, hop: int) -> Floats:
    """(R, (K - 2) * hop) for (K, R, N) filters: one per hop, with one more before and after.

    The filters' outputs are cross-faded by a quadratic B-spline, which follows an even movement
    evenly and has no kink at a jump. The signal comes with N - 1 frames of history.
    """
    from scipy import fft

    count, receivers, taps = filters.shape
    span = 3 * hop + taps - 1
    size = fft.next_fast_len(span, real=True)
    pieces = sliding_window_view(cut(signal, -2 * hop, (count - 1) * hop + size), size)[::hop]
    product = fft.rfft(filters, size)
    product *= fft.rfft(pieces)[:, None]
    done = fft.irfft(product, size, overwrite_x=True)[..., taps - 1 : span]
    rise = np.arange(hop, dtype=np.float32) / hop
    done *= np.concatenate([rise**2 / 2, 0.5 + rise - rise**2, (1 - rise) ** 2 / 2])
    mixed = done[2:, :, :hop] + done[1:-1, :, hop : 2 * hop] + done[:-2, :, 2 * hop :]
    return np.asarray(mixed.transpose(1, 0, 2).reshape(receivers, -1))


def partitions(response: Floats, size: int) -> Spectrum:
    """(P, R, size + 1) spectra of all but the first `size` samples of an (R, N) response."""
    count = -(-response.shape[-1] // size) - 1
    pieces = cut(response, size, count * size).reshape(len(response), count, size)
    return np.asarray(np.fft.rfft(pieces.transpose(1, 0, 2), 2 * size))


class Reverberation:
    """Uniformly partitioned overlap-add for what follows a response's first `size` samples.

    That part is due a whole partition after its input, so gathering the input costs no delay.
    Sound keeps decaying with the response that it excited, even after the source has moved.
    """

    def __init__(self, size: int, receivers: int, spectra: Callable[[int], Spectrum]) -> None:
        self._size, self._spectra = size, spectra
        self._input, self._filled = np.zeros(size, np.float32), 0
        self._output: Floats = np.zeros((receivers, 2 * size), np.float32)
        self._pending: Spectrum | None = None
        self._last: tuple[int, float] | None = None

    def process(self, signal: Floats, source: Callable[[int], tuple[int, float]]) -> Floats:
        """Return (R, frames). `source` gives the set's row and the gain at a frame of the block."""
        parts, at = [], 0
        while at < len(signal):
            count = min(self._size - self._filled, len(signal) - at)
            place = slice(self._filled, self._filled + count)
            self._input[place] = signal[at : at + count]
            parts.append(self._output[:, place])
            at, self._filled = at + count, place.stop % self._size
            if not self._filled:
                self._advance(source(at - 1))
        return np.concatenate(parts, axis=1)

    def _advance(self, now: tuple[int, float]) -> None:
        before, self._last, size = self._last or now, now, self._size
        rise = np.sin(np.arange(size, dtype=np.float32) * (np.pi / 2 / size)) ** 2
        windows = {before[0]: (1 - rise) * before[1]}
        windows[now[0]] = windows.get(now[0], 0) + rise * now[1]
        for row, window in windows.items():
            added = self._spectra(row) * np.fft.rfft(self._input * window, 2 * size)
            if self._pending is not None:
                added[: len(self._pending)] += self._pending
            self._pending = added
        assert self._pending is not None
        due, self._pending = np.fft.irfft(self._pending[0]), self._pending[1:]
        due[:, :size] += self._output[:, size:]
        self._output = due
