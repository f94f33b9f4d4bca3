"""The moving head of the JACK lab, against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.jack_turning import HOP, RATE, MovingEars, TurningLab, ku100_ring, ring


def delays(azimuth_deg):
    """In samples, to two ears on a circle of 9 cm with nothing between them."""
    return 80 + np.multiply.outer([-1, 1], np.sin(np.radians(azimuth_deg))) * 0.09 / 343 * RATE


def two_points():
    offsets = np.arange(160) - delays(np.arange(360)).T[..., None]
    return ring(np.sinc(offsets) * np.exp(-((offsets / 18) ** 2)))


def tone(hertz, times):
    return np.sin(2 * np.pi * hertz * times / RATE)


@pytest.mark.parametrize("hertz", [500, 16000])
def test_moving_ears_hear_a_tone_with_its_doppler_shift(hertz):
    ears, count = MovingEars(two_points()), np.arange(48 * 1024)

    def azimuth(times):  # From rest to 60°/s, through 0°.
        return 345 + 30 * (times / RATE) ** 2

    heard = [
        ears.hear(tone(hertz, block), azimuth(block[0] + np.arange(0, 1025, HOP)))
        for block in np.split(count, 48)
    ]
    expected = tone(hertz, count - delays(azimuth(count)))
    # At 16 kHz the spline may err by 0.46⁴ / 384, and a cross-fade by 0.037² / 8.
    assert np.abs(np.hstack(heard) - expected)[:, 200:].max() < 3e-4


def test_the_lab_follows_the_table_and_delays_only_what_it_hears():
    settings = {100: 40000, 110: 60 * 30, 120: 300}
    options = {"latency_s": 0.1, "drift_ppm": 60}
    lab = TurningLab(SimpleNamespace(rate=RATE), two_points(), settings, **options)
    lab.receive(b"G0 X90\n")
    count = np.arange(32 * 1024)
    played = 0.5 * tone(16000, count) * [[1], [0], [0], [0]]
    heard = np.hstack([lab.step(block) for block in np.split(played, 32, axis=1)])
    sent = (count - 0.1 * RATE) / (1 + 60e-6)
    expected = 0.5 * tone(16000, sent - delays(-30 * (sent / RATE - 0.05)))
    assert np.abs(heard[:2] - expected)[:, 12000:].max() < 0.5 * 10 ** (-75 / 20)
    assert lab.sounded == [0, len(count) / RATE]


def test_the_ku100_has_its_sides_and_flight_time():
    left, right = np.abs(ku100_ring()(90))
    assert 196 < left.argmax() < right.argmax() - 20 and left.max() > 2 * right.max()
