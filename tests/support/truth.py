"""A recorder and an error measure that share no code with the product."""

import numpy as np
from scipy import signal, special


def _error_db(ours, theirs, rate):
    frequency = np.linspace(0, rate / 2, ours.shape[-1])
    band = (frequency >= 200) & (frequency <= 16000)
    difference = (np.abs(ours - theirs)[..., band] ** 2).sum(-1)
    return float(10 * np.log10(np.max(difference / (np.abs(theirs[..., band]) ** 2).sum(-1))))


def _spectra(*signals):
    size = 4 * max(x.shape[-1] for x in signals)
    return [np.fft.rfft(np.asarray(x, float), size) for x in signals]


def error_db(measured, true, rate):
    """Energy of the complex difference over the truth's, from 200 Hz to 16 kHz; the worst row."""
    return _error_db(*_spectra(measured, true), rate)


def aligned_error_db(measured, true, rate):
    """`error_db` after the best common delay, for responses that have no time zero."""
    from scipy.optimize import minimize_scalar

    ours, theirs = _spectra(*np.atleast_2d(measured, true))
    lag = np.fft.irfft((ours * theirs.conj()).sum(0)).argmax()
    turn = 1j * np.linspace(0, np.pi, ours.shape[-1])

    def error(fraction):
        return _error_db(ours * np.exp(turn * (lag + fraction)), theirs, rate)

    return minimize_scalar(error, bounds=(-1, 1), method="bounded", options={"xatol": 1e-5}).fun


def sample_at(x, times, half=64):
    """(channels, len(times)) values of band-limited signals, by a Kaiser-windowed sinc."""
    taps, phases = np.arange(-half + 1, half + 1), 4096
    distance = taps - np.arange(phases + 1)[:, None] / phases
    window = special.i0(12 * np.sqrt(np.maximum(1 - (distance / half) ** 2, 0))) / special.i0(12)
    table = np.sinc(distance) * window
    padded = np.pad(np.atleast_2d(x), ((0, 0), (2 * half, 2 * half + 1)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, 2 * half, axis=-1)
    out = np.zeros((len(padded), len(times)))
    for at in range(0, len(times), 4096):
        part = np.clip(times[at : at + 4096], -half - 1, padded.shape[1] - 3 * half - 1)
        whole = np.floor(part).astype(int)
        place = (part - whole) * phases
        row, share = place.astype(int), (place % 1)[:, None]
        kernel = table[row] * (1 - share) + table[row + 1] * share
        out[:, at : at + 4096] = np.einsum("cnk,nk->cn", frames[:, whole + half + 1], kernel)
    return out


def record(sound, drift_ppm=0.0, latency=0.0, noise=0.0, seed=0, tail=2000):
    """What a recorder with its own clock makes of (channels, samples)."""
    sound = np.atleast_2d(sound)
    count = int(sound.shape[-1] * (1 + drift_ppm * 1e-6) + latency) + tail
    if drift_ppm or latency < 0:
        heard = sample_at(sound, (np.arange(count) - latency) / (1 + drift_ppm * 1e-6))
    else:  # A constant delay is one filter, which is much quicker.
        taps = sample_at(np.ones(1), np.arange(-64, 66) - latency % 1)
        padded = np.pad(sound, ((0, 0), (int(latency), max(tail, 0))))
        heard = signal.oaconvolve(padded, taps, axes=-1)[:, 64 : 64 + count]
    return (heard + noise * np.random.default_rng(seed).standard_normal(heard.shape)).astype("f4")


def through(played, responses):
    return signal.fftconvolve(np.asarray(played, float)[None], np.atleast_2d(responses), axes=-1)


def echoes(rate, length, *arrivals):
    """One response of (sample, gain) arrivals, each a pulse that is gone by 0.42 of the rate."""
    time = np.arange(length)
    return sum(
        gain * 0.76 * np.sinc(0.76 * (time - at)) * np.exp(-(((time - at) / 22) ** 2))
        for at, gain in arrivals
    )


def room(rate, reverberation_s, length_s, seed=0, channels=1):
    """A direct sound at 5 ms and an exponentially decaying noise tail."""
    time = np.arange(round(length_s * rate)) / rate
    tail = np.random.default_rng(seed).standard_normal((channels, len(time)))
    tail *= 0.01 * 10 ** (-3 * time / reverberation_s) * (time > 0.008)
    tail[:, round(0.005 * rate)] = 0.5
    return through(echoes(rate, 160, (80, 1.0)), tail)[:, 80 : 80 + len(time)]
