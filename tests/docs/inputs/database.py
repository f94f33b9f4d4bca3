"""A head that was measured in two halves, the second under a misspelt name."""

from pathlib import Path

from tests.docs.inputs.storage import rehearse

HALF = """
speaker = [{{ output = 1, distance_m = 1.4 }}]
metadata = {{ subject = "{}", date = "2025-03-14", pinna = "large" }}
grid.azimuth_deg = {{ start = {}, stop = {}, step = 30 }}
"""


def before(text):
    Path("lab").mkdir(exist_ok=True)
    rehearse("lab/kemar-front.h5", HALF.format("kemar", -90, 90))
    rehearse("lab/kemar-back.h5", HALF.format("kemr", 120, 240))
