"""Places from the sound, in a room that pyroomacoustics simulates."""

import tempfile
from pathlib import Path

import numpy as np

import hrir
from hrir.sets.microphone_positions import microphones_m
from tests.support.shoebox import SPEAKERS_M, as_given, heard, places

STANDS_M = np.array([(x, y, 1.2) for x in (2, 3, 4) for y in (1.6, 2.4, 3.2)])


def _astray(places_m, size_m, random):
    directions = random.normal(size=places_m.shape)
    return places_m + size_m * directions / np.linalg.norm(directions, axis=1, keepdims=True)


def run():
    figures, true_m = {}, places(STANDS_M)
    responses = heard(true_m, speed=346)
    for name, speakers_off_m in (("true speakers", 0), ("speakers 5 cm off", 0.05)):
        errors_m, told_m = [], []
        for seed in range(10):
            random = np.random.default_rng(seed)
            speakers_m = _astray(SPEAKERS_M[:4], speakers_off_m, random)
            given = as_given(responses, _astray(STANDS_M, 0.05, random), speakers_m)
            with tempfile.TemporaryDirectory() as folder:
                sofa, path = Path(folder, "a.sofa"), Path(folder, "a.h5")
                hrir.export_sofa(given, sofa)
                hrir.import_sofa(sofa, path)
                data = hrir.load_set(path, hrir.process(path, hrir.Recipe(places=True)))
            errors_m.append(np.linalg.norm(microphones_m(data)[::4] - true_m, axis=-1))
            told_m.append(np.linalg.norm(data.uncertainty_m, axis=-1))
        figures[f"{name}: median error (mm)"] = 1e3 * np.median(errors_m)
        figures[f"{name}: worst error (mm)"] = 1e3 * np.max(errors_m)
        figures[f"{name}: median uncertainty (mm)"] = 1e3 * np.median(told_m)
    return figures
