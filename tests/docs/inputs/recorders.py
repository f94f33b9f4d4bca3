"""Recordings by a device with its own clock, of the sweep that the page has just written."""

from pathlib import Path

import numpy as np
import soundfile

from tests.support.truth import record, room, through

RATE = 48000
DRIFT_PPM = 25


def heard(sweep, seed=0, channels=2):
    played = soundfile.read(sweep, always_2d=True)[0].T
    return through(played[0], room(RATE, 0.3, 0.4, seed, channels)), played


def save(path, sound):
    recorded = record(sound, DRIFT_PPM, latency=9000.5, noise=1e-5)
    soundfile.write(path, recorded.T, RATE, "PCM_24")


def before(text):
    if text.startswith("hrir deconvolve hall.wav") and not Path("hall.wav").exists():
        save("hall.wav", heard("sweep.wav")[0])
    elif text.startswith("hrir deconvolve cabled.wav"):
        sound, played = heard("pulses.wav", channels=1)
        save("cabled.wav", np.vstack([sound[:, : played.shape[1]], played[1]]))
    elif text.startswith("hrir deconvolve short.wav"):
        samples, _ = soundfile.read("hall.wav")
        # It stops 0.4 s after the sweep, before the closing marker.
        soundfile.write("short.wav", samples[: round(6.3 * RATE)], RATE, "PCM_24")
    elif text.startswith("hrir mend"):
        size = 1 << 19
        played, recorded = (
            np.fft.rfft(soundfile.read(name, always_2d=True)[0][:, 0], size)
            for name in ("sweep.wav", "hall.wav")
        )
        smeared = np.fft.irfft(recorded * played.conj() / (np.abs(played) ** 2 + 1e-2))
        soundfile.write("smeared.wav", smeared[:RATE], RATE, "FLOAT")
    elif text.startswith("hrir deconvolve card"):
        Path("card").mkdir()
        for take in range(1, 5):
            save(f"card/take{take}.wav", heard("sweep.wav", take)[0])
