"""Reverberation times against a published room and closed forms, and how long they take."""

import time

import numpy as np

from hrir.analysis import room_figures
from hrir.dsp.room.parameters import room_parameters
from hrir.exchange.loading import load_set
from tests.support import decays, needs


def run():
    errors = [room_parameters(decays.tones(t, 48000), 48000).t30_s / t - 1 for t in (0.5, 1, 2)]
    figures = {"decaying tones, worst T30 error in any octave (%)": 100 * np.abs(errors).max()}
    decay, floor = np.random.default_rng(0).standard_normal((2, 32, 96000))
    responses = decay * 10 ** (-3 * np.arange(96000) / 48000) + 1e-3 * floor
    start = time.process_time()
    found = room_parameters(responses, 48000)
    figures["processor time per 2 s response (ms)"] = (time.process_time() - start) / 32 * 1000
    error = np.abs(found.t30_s.mean(axis=0) - 1).max()
    figures["decaying noise, mean of 32, worst T30 error in any octave (%)"] = 100 * error
    room = room_figures(load_set(needs.shared("sofa/UniS_Room_A_BRIR_16k.sofa")))
    middle = np.isin(room.bands_hz, (500, 1000))
    for name, times_s in (("T20", room.t20_s), ("T30", room.t30_s)):
        label = f"Surrey room A, {name} at 500 Hz and 1 kHz (s; published 0.32)"
        figures[label] = np.nanmean(times_s[..., middle])
    label = "Surrey room A, T30 from 125 Hz to 4 kHz (s; published 0.32)"
    figures[label] = np.nanmean(room.t30_s[..., 1:], axis=(0, 1)).mean()
    return figures
