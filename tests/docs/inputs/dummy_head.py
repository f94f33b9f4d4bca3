"""The reader's edit of the campaign file, and a sound to render."""

import re
from pathlib import Path

import numpy as np
import soundfile

from tests.docs.inputs.readme import edit
from tests.support import needs

PAGE = needs.ROOT / "docs/first-steps/dummy-head.md"


def before(text):
    if text == "hrir plan head.toml":
        (lines,) = re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
        Path("head.toml").write_text(Path("head.toml").read_text("utf-8") + lines, "utf-8")
        edit("head.toml", "stop = 355, step = 5", "stop = 330, step = 30")
    if "voice.wav" in text:
        soundfile.write("voice.wav", np.random.default_rng(0).normal(0, 0.1, 24000), 48000)
