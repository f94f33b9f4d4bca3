"""Sets as a rig with a fault would measure them, made from a real head without a sweep."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import fft, signal
from scipy.spatial.transform import Rotation

from hrir.geometry.frames import make_points, to_spherical
from hrir.sets.response_set import Receiver, ResponseSet
from hrir.simulation.conditions import CONDITIONS, loudspeaker
from hrir.simulation.heads import MeasuredHead
from hrir.sofa.reading import read_sofa
from tests.support import needs

RATE, SAMPLES, DISTANCE_M = 48000, 1024, 1.4
RING = "heads/thk_ku100_circ360.sofa"
SPHERE = "heads/thk_ku100_l2702.sofa"
PERSON = "heads/sonicom_1.sofa"
EARS = (Receiver("left", (0, 0.09, 0)), Receiver("right", (0, -0.09, 0)))
HZ = fft.rfftfreq(2 * SAMPLES, 1 / RATE)


@cache
def head(name):
    with warnings.catch_warnings(action="ignore"):
        return MeasuredHead(read_sofa(needs.shared(name)), RATE)


def measured(
    name=RING,
    step=10,
    elevations=(0,),
    wired=None,
    stood=None,
    offset_m=(0, 0, 0),
    seed=0,
    start=-180,
):
    """One turn of the table, with the ordinary speaker, a floor's echo, reverberation and noise.

    `stood` gives the table's true yaws for the wanted ones, and `wired` the elevations at which
    the speakers really are.
    """
    random = np.random.default_rng(seed)
    yaws = np.arange(start, start + 360, step, dtype=float)
    rows, planned = [], []
    for yaw, true_yaw in zip(yaws, stood(yaws) if stood else yaws, strict=True):
        for speaker, elevation in enumerate(wired or elevations):
            turn = Rotation.from_euler("ZY", [-true_yaw, -elevation], degrees=True)
            source = turn.apply([DISTANCE_M, 0, 0])
            image = source * [1, 1, -1] - [0, 0, 2.4]
            spectra = _heard(name, source - offset_m) + 0.5 * _heard(name, image - offset_m)
            tail = 0.008 * random.standard_normal((2, SAMPLES)) * (np.arange(SAMPLES) > 400)
            spectra += fft.rfft(tail, 2 * SAMPLES) * np.abs(spectra).mean()
            rows.append(spectra * loudspeaker(CONDITIONS["ordinary"], speaker, HZ))
            planned.append((-yaw, elevations[speaker], DISTANCE_M, yaw, speaker + 1))
    responses = fft.irfft(rows)[..., :SAMPLES]
    responses += 3e-4 * np.abs(responses).max() * random.standard_normal(responses.shape)
    planned = np.array(planned)
    points = make_points(planned[:, :3], yaw_deg=planned[:, 3], speaker=planned[:, 4])
    snr_db = np.full(responses.shape[:2], 70.0)
    return ResponseSet(0.02 * responses, RATE, points, EARS, snr_db=snr_db)


def _heard(name, source):
    """The head rounds its flight time to a sample, so the distance is applied here."""
    azimuth, elevation, distance_m = to_spherical(source)
    spectra = fft.rfft(head(name).responses((azimuth, elevation, DISTANCE_M)), 2 * SAMPLES)
    further = np.exp(-2j * np.pi * HZ * (distance_m - DISTANCE_M) / 343)
    return spectra * further * DISTANCE_M / distance_m


def slipped(by_deg, at_deg=0):
    return lambda yaws: yaws - by_deg * (yaws >= at_deg)


def muffled(data, rows, gain_db=-3, late_s=0.0002, top_hz=4000, ears=slice(None)):
    """With those rows quieter, dull and late."""
    responses = np.array(data.responses)
    dull = signal.lfilter(*signal.butter(1, top_hz, fs=RATE), responses[rows, ears])
    responses[rows, ears] = 10 ** (gain_db / 20) * np.roll(dull, round(late_s * RATE), axis=-1)
    return replace(data, responses=responses)
