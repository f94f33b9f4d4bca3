"""Playing and recording sweep.wav in the working folder, and judging ir.wav."""

import numpy as np
import soundfile

from tests.support.truth import aligned_error_db, echoes, record, through

RATE = 48000
SHORT = np.stack([echoes(RATE, 2400, (190.3, 0.8), (900, -0.3)), echoes(RATE, 2400, (221.7, 0.2))])
QUICK = ("--duration", 1, "--decay", 0.3)
DECONVOLVE = ("deconvolve", "rec.wav", "--sweep", "sweep.wav", "-o", "ir.wav", "--force")


def read(path):
    return soundfile.read(path, always_2d=True)[0].T


def write(path, samples, rate=RATE, subtype="FLOAT", **more):
    soundfile.write(path, np.atleast_2d(samples).T, rate, subtype, **more)


def play(responses=SHORT, drift_ppm=0.0, noise=1e-6, cable=None, tail=2000):
    played = read("sweep.wav")
    sound = through(played[0], responses)
    if cable is not None:
        sound = np.vstack([sound, np.pad(played[cable], (0, responses.shape[-1] - 1))])
    return record(sound, drift_ppm, 20011.4, noise, tail=tail)


def error(true=SHORT, path="ir.wav"):
    return aligned_error_db(read(path), true, RATE)
