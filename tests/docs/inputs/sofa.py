"""A head, a head in a room with two speakers, and a sound."""

import numpy as np
import soundfile

from tests.docs.inputs.storage import HEAD, rehearse

STUDIO = """
kind = "brir"
speaker = [{ output = 1, position_m = [2, 1, 0] }, { output = 2, position_m = [2, -1, 0] }]
grid.yaw_deg = [0, 30]
response.length_s = 0.15
simulation.reverberation_s = 0.1
"""


def before(text):
    rehearse("head.h5", HEAD)
    if "studio.h5" in text:
        rehearse("studio.h5", STUDIO)
    if "voice.wav" in text:
        soundfile.write("voice.wav", np.random.default_rng(0).normal(0, 0.1, 24000), 48000)
