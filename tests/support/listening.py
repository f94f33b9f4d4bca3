"""Sets with known answers, and the measures that rendering is judged by."""

import numpy as np
from scipy import signal

from hrir.exchange.loading import load_set
from hrir.geometry.frames import make_points
from hrir.render.arrays import render_array
from hrir.render.paths import Orbit, Position
from hrir.sets.response_set import Receiver, ResponseSet
from tests.support import needs, truth

RATE = 48000
EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))


def kemar():
    return load_set(needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa"))


def open_pair(azimuth, elevation, distance, length=512):
    """(2, length) two microphones in free air: a pulse after r / c, at 1 / r."""
    side = np.sin(np.radians(azimuth)) * np.cos(np.radians(elevation))
    paths = (np.sqrt(distance**2 + y**2 - 2 * distance * y * side) for y in (0.09, -0.09))
    return np.array([truth.echoes(RATE, length, (r / 343 * RATE, 1 / r)) for r in paths])


def open_set(azimuths, elevations=(0,), distances=(1.5,)):
    grid = [(a, e, r) for r in distances for e in elevations for a in azimuths]
    responses = np.array([open_pair(*place) for place in grid], np.float32)
    return ResponseSet(responses, RATE, make_points(grid), EARS)


def response_at(data, *place):
    return render_array(data, [1.0], data.sample_rate_hz, Position(*place))


def held_out_errors_db(data):
    """Mean RMS difference of the dB spectra, 200 Hz to 16 kHz, at every other azimuth."""
    triples = []
    for elevation in np.unique(data.points["elevation_deg"]):
        ring = np.flatnonzero(data.points["elevation_deg"] == elevation)
        ring = ring[np.argsort(data.points["azimuth_deg"][ring])]
        triples += [ring[[n - 1, n, (n + 1) % len(ring)]] for n in range(1, len(ring), 2)]
    before, held, after = np.array(triples).T
    rest, every = data.subset(np.setdiff1d(np.arange(len(data)), held)), data.responses[:]
    places = data.points[held][["azimuth_deg", "elevation_deg"]].tolist()
    guesses = {
        "interpolated": np.array([response_at(rest, *place) for place in places]),
        "nearest neighbour": every[before],
        "plain average": (every[before] + every[after]) / 2,
    }
    frequency = np.fft.rfftfreq(4096, 1 / data.sample_rate_hz)

    def levels(x):
        band = (frequency > 200) & (frequency < 16e3)
        return 20 * np.log10(np.abs(np.fft.rfft(x, 4096)[..., band]))

    return {
        name: float(np.sqrt(((levels(guess) - levels(every[held])) ** 2).mean(-1)).mean())
        for name, guess in guesses.items()
    }


def out_of_band_db(sound, rate, tone_hz):
    """Energy over 500 Hz from the tone against all: overall, and in the worst 20 ms."""
    frequency, _, power = signal.spectrogram(
        sound, rate, ("kaiser", 14), rate // 50, rate // 67, detrend=False
    )
    outside, whole = power[:, np.abs(frequency - tone_hz) > 500].sum((0, 1)), power.sum((0, 1))
    return 10 * np.log10([outside.sum() / whole.sum(), outside.max() / whole.mean()])


def orbiting_tone(data, tone_hz=1000, source=None):
    """A turn in 4 s, without the tone's own start and end."""
    rate = round(data.sample_rate_hz)
    tone = np.sin(2 * np.pi * tone_hz * np.arange(5 * rate) / rate)
    return render_array(data, tone, rate, source or Orbit(4))[:, rate // 2 : 9 * rate // 2]
