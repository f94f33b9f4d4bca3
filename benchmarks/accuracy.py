"""Drift, cut-off recordings and processing, against truths that share no code with hrir."""

import tempfile
from pathlib import Path

import numpy as np
import pyfar
import pyrato
import soundfile

import hrir
from hrir.dsp.clock import loopback as drift
from tests.hrir.dsp.sweeps.test_noise_extension import floor_errors_db
from tests.support import coloured, needs
from tests.support.truth import aligned_error_db, record, room, through

RATE = 48000


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return _pulses() | _no_cable(folder) | _cut_off() | _kemar(folder) | _published()


def _pulses():
    played = hrir.make_sweep(duration_s=2, timing="explicit")
    clock = drift.from_pulses(record(played.loopback_signal(), 25, 777.5, 1e-5)[0], played)
    return {
        "pulses, timing residual (samples)": clock.residual,
        "pulses, drift error (ppm)": abs(clock.drift_ppm - 25),
    }


def _no_cable(folder):
    """A 10 s sweep in a small room at 80 dB SNR."""
    played, true = hrir.make_sweep(duration_s=10, decay_s=0.5), room(RATE, 0.3, 0.4, channels=2)
    sound, misses = through(played.speaker_signal(), true), []
    for drift_ppm in (-500, -60, 25, 500):
        heard = record(sound, drift_ppm, 20011.4, 1e-4 * sound.std())
        soundfile.write(folder / "heard.wav", heard.T, RATE, "FLOAT")
        (found,) = hrir.deconvolve_file(folder / "heard.wav", played)
        error = aligned_error_db(found.samples, true, RATE)
        misses.append((abs(found.drift_ppm - drift_ppm), error))
    ppm, error = np.max(misses, axis=0)
    return {"no cable, worst drift error (ppm)": ppm, "no cable, worst error (dB)": error}


def _cut_off():
    return {
        f"cut-off recording, {method}, worst octave (dB)": np.abs(
            [floor_errors_db(method, seed) for seed in range(4)]
        ).max()
        for method in ("bands", "erb")
    }


def _kemar(folder):
    coloured.measure_both(folder, list(range(0, 360, 30)))
    hrir.process(folder / "head.h5", hrir.Recipe(reference=folder / "free.h5"))
    level_db, time_us = coloured.distance_from_kemar(hrir.load_set(folder / "head.h5"))
    return {
        "KEMAR with its reference, worst third octave (dB)": level_db,
        "KEMAR with its reference, worst ITD (µs)": time_us,
    }


def _published():
    sweep = hrir.read_sweep(next(needs.shared("sweeps").glob("sweep-*.wav")))
    (found,) = hrir.deconvolve_file(needs.shared("sweeps/FC.wav"), sweep)
    figures = {}
    for side, ear in zip(("left", "right"), found.samples, strict=True):
        decay = pyrato.edc.energy_decay_curve_chu_lundeby(pyfar.Signal(ear, RATE))
        t30_s = pyrato.parameters.reverberation_time_linear_regression(decay, "T30").item()
        snr_db = 20 * np.log10(np.abs(ear).max() / ear[RATE:].std())
        figures |= {
            f"FC.wav, {side}, peak to noise (dB)": snr_db,
            f"FC.wav, {side}, T30 (s)": t30_s,
        }
    return figures
