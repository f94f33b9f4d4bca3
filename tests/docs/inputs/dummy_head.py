"""A sound to render."""

import numpy as np
import soundfile


def before(text):
    if "voice.wav" in text:
        soundfile.write("voice.wav", np.random.default_rng(0).normal(0, 0.1, 24000), 48000)
