from pathlib import Path

import numpy as np
import soundfile

from hrir.exchange.sofa_export import export_sofa
from tests.support.listening import open_set


def before(text):
    if not Path("head.sofa").exists():
        export_sofa(open_set(range(0, 360, 10), (0, 30)), "head.sofa")
        noise = np.random.default_rng(0).normal(0, 0.05, (48000, 2))
        soundfile.write("voice.wav", noise[:, 0], 48000)
        soundfile.write("stereo.wav", noise, 48000)
