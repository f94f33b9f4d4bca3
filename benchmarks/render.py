"""Rendering through KEMAR: whole processes beside ffmpeg's sofalizer, and the accuracy."""

import tempfile
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.processes import HRIR, timed
from hrir.render.arrays import render_array
from hrir.render.paths import Position
from tests.support import listening, needs

RATE = 44100


def run():
    with tempfile.TemporaryDirectory() as name:
        return _speed(Path(name)) | _accuracy()


def _noise(path, minutes):
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for minute in range(minutes):
            file.write(np.random.default_rng(minute).normal(0, 0.05, 60 * RATE))
    return path


def _speed(folder):
    sofa, out = needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa"), folder / "out.wav"
    ten, hour = _noise(folder / "10.wav", 10), _noise(folder / "60.wav", 60)
    ours = (*HRIR, "render", sofa, "-o", out)
    ffmpeg = (needs.program("ffmpeg"), "-nostdin", "-i", ten, "-c:a", "pcm_f32le")
    commands = {
        "sofalizer": (*ffmpeg, "-af", f"sofalizer=sofa={sofa}:rotation=90", out),
        "measured direction": (*ours, ten, "--azimuth", 90),
        "interpolated direction": (*ours, ten, "--azimuth", 92),
        "orbit": (*ours, ten, "--orbit", 6),
    }

    def once(command):
        out.unlink(missing_ok=True)
        return timed(*command)

    # In turn, so that a slow spell of the machine hits all alike.
    rounds = [[once(command) for command in commands.values()] for _ in range(5)]
    seconds = dict(zip(commands, np.median(rounds, axis=0)[:, 0], strict=True))
    return {f"ten minutes, {name} (s)": value for name, value in seconds.items()} | {
        "measured direction, over sofalizer": seconds["measured direction"] / seconds["sofalizer"],
        "orbit, times real time": 600 / seconds["orbit"],
        "memory, ten minutes, most of any (MB)": np.max(rounds, axis=0)[1:, 1].max(),
        "memory, an hour's orbit (MB)": once((*ours, hour, "--orbit", 6))[1],
    }


def _accuracy():
    kemar, sound = listening.kemar(), np.random.default_rng(0).standard_normal(RATE, np.float32)
    direct = np.array(
        [np.convolve(sound.astype(float), x) for x in kemar.nearest(90).to_array()[0]]
    )
    residue = np.abs(render_array(kemar, sound, RATE, Position(90)) - direct).max()
    figures = {"against direct convolution (dB)": 20 * np.log10(residue / np.abs(direct).max())}
    for name, error in listening.held_out_errors_db(kemar).items():
        figures[f"held-out azimuths, {name} (dB)"] = error
    for tone_hz in (1000, 6000):
        found = listening.out_of_band_db(listening.orbiting_tone(kemar, tone_hz), RATE, tone_hz)
        figures[f"out of band, {tone_hz} Hz (dB)"] = found[0]
        figures[f"out of band, {tone_hz} Hz, worst 20 ms (dB)"] = found[1]
    return figures
