"""Continuous campaigns in the virtual lab, and their errors against its exact responses."""

import re
from dataclasses import replace

import numpy as np

from hrir.exchange.loading import load_set
from hrir.simulation.conditions import CONDITIONS
from hrir.store.reader import Store
from hrir.store.turns import turns_of
from tests.support import campaigns
from tests.support.stream_faults import SpoiltLab
from tests.support.truth import error_db

RATE = 48000
KEMAR = "sofa/MIT_KEMAR_normal_pinna.sofa"


class Anechoic(SpoiltLab):
    """The ordinary speaker and noise, with no floor and no walls."""

    conditions = replace(CONDITIONS["ordinary"], floor=0.0, reverberation_s=0.0)


def keys(step=10, limits=(-200, 200), axis=None, **changes):
    table = campaigns.TABLE | {"limits": limits, "settle_s": 0.1, "speed_per_s": 30} | (axis or {})
    return {
        "rotation": {"continuous": True},
        "sweep": {"duration_s": 0.2},
        "axis": [table],
        "grid": {"azimuth_deg": {"start": 0, "stop": 360 - step, "step": step}},
    } | changes


def plan(**changes):
    return campaigns.plan(**keys(**changes))


def truths(lab, data):
    """For each row, what the lab's speaker, room, head and inputs give at rest."""
    conditions, size = lab._conditions, 1 << (2 * data.samples + 8192).bit_length()
    hertz = np.fft.rfftfreq(size, 1 / RATE)
    coupling = 1j * hertz / (1j * hertz + conditions.coupling_hz) if conditions.coupling_hz else 1
    travels = "listener_yaw" not in lab.plan.geometry.limits
    for point in data.points:
        speaker = int(point["speaker"]) - 1
        axes = {"listener_yaw": point["yaw_deg"]}
        axes = {"speaker_azimuth": point["azimuth_deg"]} if travels else axes
        if "speaker_elevation" in lab.plan.geometry.limits:
            axes["speaker_elevation"] = point["elevation_deg"]
        spectra = np.fft.rfft(lab.responses_at(speaker, axes), size)
        yield np.fft.irfft(spectra * lab.loudspeaker(speaker, hertz) * coupling)[:, : data.samples]


def errors_db(lab, path):
    """(M,) of the worse ear, with no alignment."""
    data = load_set(path)
    pairs = zip(data.to_array(), truths(lab, data), strict=True)
    return np.array([error_db(ours, true, RATE) for ours, true in pairs])


def reported(path):
    """The severity and the error in dB of each finding on a turn."""
    with Store(path) as store:
        found = [each for each in store.findings("measured") if each.kind == "rotation"]
    return [(f.severity, int(re.search(r"error of (-?\d+) dB", f.message)[1])) for f in found]


def turned(path):
    """The degrees that each saved turn passed through."""
    with Store(path) as store:
        turns = [turn for run in store.header.runs for turn in run.get("turns", ())]
    return [np.ptp(turn["angles_deg"]) for turn in turns]


def true_errors_db(lab, path):
    """For each turn that has rows in the set: its reported error, and the worst true one."""
    with Store(path) as store:
        takes = store.takes[store.progress.good[store.progress.good >= 0]]
        turns = turns_of(store.header, takes)
    errors = errors_db(lab, path)
    return [(turn["error_db"], errors[takes["take"] == n].max()) for n, turn in turns.items()]
