"""Files given the wrong way round, and options that leave nothing of the response."""

import numpy as np
import pytest
from scipy import signal

from tests.support import needs
from tests.support.other_sweeps import RATE, chirp, dithered, faded
from tests.support.sweep_files import DECONVOLVE, play, write

EXCHANGED = ("deconvolve", "sweep.wav", "--sweep", "rec.wav", "-o", "ir.wav")
BRIEF = ("--duration", 0.5, "--decay", 0.2)


@pytest.mark.parametrize("kind", ["exponential", "linear", "pink", "mls"])
def test_our_sweep_and_its_recording_the_wrong_way_round(hrir, kind):
    hrir("sweep", "-o", "sweep.wav", "--type", kind, *BRIEF)
    write("rec.wav", play(tail=RATE // 4))
    assert "Exchange the two" in hrir(*EXCHANGED, code=2).err
    assert hrir(*DECONVOLVE).err == ""


@pytest.mark.slow
def test_another_programs_sweep_and_its_recording_the_wrong_way_round(hrir):
    write("sweep.wav", dithered(0.5 * faded(chirp(1), 0.01, 0.005)))
    write("rec.wav", play(noise=1e-3, tail=RATE // 4))
    assert "Exchange the two" in hrir(*EXCHANGED, code=2).err
    hrir(*DECONVOLVE, "--length", 0.05)
    mend = ("mend", "sweep.wav", "--sweep", "ir.wav", "--drift-ppm", 20, "-o", "mended.wav")
    assert "Exchange the two" in hrir(*mend, code=2).err


@pytest.mark.slow
def test_a_real_recording_the_wrong_way_round(hrir):
    sweep, recording = (needs.shared(f"impulcifer/{name}.wav") for name in ("test", "headphones"))
    ran = hrir("deconvolve", sweep, "--sweep", recording, "-o", "ir.wav", code=2)
    assert "Exchange the two" in ran.err


def test_a_woofer_may_sound_cleaner_than_its_sweep(hrir):
    write("sweep.wav", dithered(0.05 * faded(chirp(1), 0.01, 0.005)))
    woofer = signal.sosfilt(signal.butter(4, 1000, fs=RATE, output="sos"), np.eye(1, 4800))
    write("rec.wav", play(woofer, noise=1e-8, tail=RATE // 4))
    hrir(*DECONVOLVE, "--length", 0.05)


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [("--length", 0.002, "0.004 s before"), ("--fade-in", 100, "from 0 to 0.2 s")],
)
def test_options_that_would_remove_the_sound(hrir, option, value, words):
    hrir("sweep", "-o", "sweep.wav", *BRIEF)
    write("rec.wav", play(tail=RATE // 4))
    assert words in hrir(*DECONVOLVE, option, value, code=2).err
