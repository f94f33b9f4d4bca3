"""Other programs' sweeps against plain division, and the memory for a long recording."""

import tempfile
from pathlib import Path

import numpy as np
import soundfile

import hrir
from benchmarks.processes import HRIR, timed
from tests.support.other_sweeps import RATE, divided, random_case
from tests.support.sweep_files import write
from tests.support.truth import aligned_error_db


def errors_db(folder, seed):
    played, true, heard = (each.astype("f4").astype(float) for each in random_case(seed))
    write(folder / "sweep.wav", played)
    write(folder / "rec.wav", heard)
    sweep = hrir.read_sweep(folder / "sweep.wav")
    (ours,) = hrir.deconvolve_file(folder / "rec.wav", sweep, hrir.DeconvolveOptions(0.05))
    plain = divided(heard, played, len(true))
    return [aligned_error_db(each, true, RATE) for each in (ours.samples, plain)]


def long_recording(folder):
    sweep, recording, random = folder / "own.wav", folder / "long.wav", np.random.default_rng(0)
    hrir.write_sweep(hrir.make_sweep(), sweep)
    played = soundfile.read(sweep)[0]
    with soundfile.SoundFile(recording, "w", RATE, 8, "PCM_24") as file:
        for minute in range(20):
            block = random.normal(0, 1e-4, (60 * RATE, 8))
            block[RATE : RATE + len(played)] += (minute == 13) * played[:, None]
            file.write(block)
    return timed(*HRIR, "deconvolve", recording, "--sweep", sweep, "-o", folder / "ir.wav")


def run():
    with tempfile.TemporaryDirectory() as name:
        ours, plain = np.transpose([errors_db(Path(name), seed) for seed in range(300)])
        seconds, memory = long_recording(Path(name))
    return {
        "random sweeps: median error (dB)": np.median(ours),
        "random sweeps: plain division's median (dB)": np.median(plain),
        "random sweeps: over -50 dB": (ours > -50).sum(),
        "random sweeps: over -50 dB, though plain division is not": (
            (ours > -50) & (plain <= -50)
        ).sum(),
        "random sweeps: over 3 dB worse than plain division, and over -100 dB": (
            ours > np.maximum(plain + 3, -100)
        ).sum(),
        "20 minutes of 8 channels: peak memory (MB)": memory,
        "20 minutes of 8 channels: time (s)": seconds,
    }
