"""Deconvolving stored takes of a 1 s sweep, beside pyfar: from memory, and from the file."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyfar
from scipy import fft

from benchmarks.processes import best_s
from hrir.capture.session import measure
from hrir.dsp.sweeps.deconvolution import WORKERS
from hrir.processing.recipe import Raw
from hrir.processing.reprocess.takes import rederive
from hrir.simulation.lab import VirtualLab
from hrir.store.reader import Store
from tests.support import campaigns

TAKES = 120
CASES = {
    "2 x 20 ms": (0.02, 0),
    "2 x 20 ms, 35 ppm": (0.02, 35),
    "2 x 1 s": (1.0, 0),
}


def run():
    figures = {}
    for label, (length_s, drift_ppm) in CASES.items():
        plan = campaigns.plan(
            sweep={"duration_s": 1.0},
            response={"length_s": length_s},
            grid={"azimuth_deg": np.arange(0, 360, 360 / TAKES).tolist()},
            simulation={"drift_ppm": drift_ppm},
        )
        with tempfile.TemporaryDirectory() as name:
            path = Path(name) / "a.h5"
            measure(plan, path, lab=VirtualLab(plan))
            for place in ("", ", with reading"):
                ours_s, theirs_s, bare_s = _side_by_side(plan, path, drift_ppm, bool(place))
                figures[f"{label}{place}: takes a second"] = TAKES / ours_s
                figures[f"{label}{place}: times pyfar's rate"] = theirs_s / ours_s
                if length_s == 1 and not place:
                    figures[f"{label}: time over the two bare transforms"] = ours_s / bare_s
    return figures


def _side_by_side(plan, path, drift_ppm, reading):
    """pyfar gets its inverse ready made, a fast length, the latency, and its best batch size.

    It is also given any drift, to resample. The bare transforms run on as many threads as hrir.
    """
    stimulus = plan.stimulus
    start = round(plan.campaign.simulation.latency_s * 48000) + stimulus.lead
    size = fft.next_fast_len(stimulus.span(), real=True)
    sweep = pyfar.Signal(stimulus.excitation.signal, 48000)
    sweep = pyfar.dsp.pad_zeros(sweep, size - sweep.n_samples)
    inverse = pyfar.dsp.RegularizedSpectrumInversion.from_frequency_range(sweep, (50, 21000)).invert
    inverse.domain = "freq"

    with Store(path) as store:
        if not reading:
            store.recording = cache(store.recording)
        data = rederive(store, Raw())[0]

        def theirs(batch):
            for first in range(0, TAKES, batch):
                takes = np.zeros((batch, 2, size))
                for number, take in enumerate(takes, first + 1):
                    piece = store.recording(number, 2)[:, start : start + size]
                    take[:, : piece.shape[1]] = piece
                signal = pyfar.Signal(takes, 48000)
                if drift_ppm:
                    signal = _resampled(signal, drift_ppm)
                (signal * inverse).time[..., : data.samples].copy()

        def bare():
            with ThreadPoolExecutor(WORKERS) as pool:
                list(pool.map(lambda _: fft.irfft(fft.rfft(pair)).shape, range(TAKES // 2)))

        pair = np.random.default_rng(0).standard_normal((2, 2, size), np.float32)
        batches = [TAKES] if drift_ppm else [1, 4, 20]  # Each resampling designs its filter anew.
        actions = [data.in_memory, bare, *(partial(theirs, batch) for batch in batches)]
        # In turn, so that a slow spell of the machine hits both alike.
        best = np.min([[best_s(action, 1) for action in actions] for _ in range(5)], axis=0)
    return best[0], best[2:].min(), best[1]


def _resampled(signal, drift_ppm):
    """pyfar resamples by a ratio of whole numbers, so the drift is rounded to one."""
    steps = round(1e6 / drift_ppm)
    done = pyfar.dsp.resample(pyfar.Signal(signal.time, steps + 1), steps, "time")
    return pyfar.dsp.pad_zeros(pyfar.Signal(done.time, 48000), signal.n_samples - done.n_samples)
