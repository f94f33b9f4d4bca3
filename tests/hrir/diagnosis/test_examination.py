"""Each fault gives one finding of the right kind and size, and a sound set gives no doubt."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

from hrir.diagnosis.examination import examine
from hrir.diagnosis.head_fit import fit_head
from hrir.diagnosis.level import level_finding
from hrir.geometry.frames import make_points, unit_vectors
from hrir.sets.response_set import Receiver, ResponseSet
from hrir.simulation.heads import SphereHead, render_arrivals
from hrir.sofa.reading import read_sofa
from hrir.system import quoted
from tests.support import needs
from tests.support.set_ups import EARS, PERSON, RATE, RING, SPHERE, measured, muffled, slipped

PUBLIC = [
    PERSON,
    RING,
    "sofa/MIT_KEMAR_normal_pinna.sofa",
    "sofa/cipic_124.sofa",
    "sofa/listen_1002.sofa",
    "sofa/3dti_irc1008_delay.sofa",
    "sofa/thk_ku100_circ360_nf025.sofa",
    "sofa/sonicom_smoothed.sofa",
    "sofa/mesh2hrtf_hrtf_tf.sofa",
]


def faults(data):
    """All findings but the ordinary speaker's delay."""
    return [each for each in examine(data) if each.kind != "speaker delay"]


def only(data, kind, severity):
    (found,) = faults(data)
    assert (found.kind, found.severity) == (kind, severity)
    return found


def number(pattern, finding):
    return float(re.search(pattern.replace("#", r"(-?[\d.]+)"), finding.message)[1])


def yaws(finding):
    return {each["yaw_deg"] for each in finding.positions}


def public(name):
    with warnings.catch_warnings(action="ignore"):
        return read_sofa(needs.shared(name))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_head_has_no_finding(name):
    assert examine(public(name)) == []


@pytest.mark.slow
@pytest.mark.parametrize("step", [5, 30, 45, 90])
@pytest.mark.parametrize("name", [RING, PERSON, "sofa/listen_1002.sofa"])
def test_a_sound_run_has_no_doubt_at_any_stage(name, step):
    data = measured(name, step)
    for share in (0.3, 0.6, 1):
        found = examine(data.subset(np.arange(round(share * len(data)))))
        assert [each for each in found if each.severity == "doubt"] == []


@pytest.mark.parametrize("name", [RING, PERSON])
@pytest.mark.parametrize(("by", "at"), [(10, 0), (-10, 70), (30, 0), (30, -90)])
def test_a_slip_is_named_with_its_size_and_positions(name, by, at):
    found = only(measured(name, stood=slipped(by, at)), "slip", "doubt")
    assert number("by #°", found) == pytest.approx(abs(by), abs=2.5)
    assert ("larger" in found.message) == (by > 0)
    assert set(range(at, 180, 10)) <= yaws(found) <= set(range(at - 40, 180, 10))


@pytest.mark.parametrize(("step", "last"), [(90, -180), (10, -180), (10, 40)])
def test_a_motor_without_power(step, last):
    data = measured(step=step, stood=lambda wanted: np.minimum(wanted, last))
    assert yaws(only(data, "not turning", "doubt")) == set(range(last, 180, step))


@pytest.mark.parametrize("step", [10, 30])
@pytest.mark.parametrize("size", [{}, {"gain_db": -1.5, "late_s": 1e-4, "top_hz": 9000}])
def test_an_obstacle(step, size):
    data = measured(step=step)
    found = only(muffled(data, slice(3, 6), **size), "obstacle", "doubt")
    assert yaws(found) == set(data.points["yaw_deg"][3:6])


def test_an_obstacle_when_each_take_has_its_own_time_zero():
    assert yaws(only(muffled(measured(), slice(16, 19), late_s=0), "obstacle", "doubt")) == {
        -20,
        -10,
        0,
    }


@pytest.mark.parametrize(
    "change",
    [{"gain_db": -10, "ears": slice(1)}, *({"gain_db": db, "top_hz": 23900} for db in (-2, -6))],
)
def test_a_loose_microphone_or_a_gain_knob_is_no_obstacle(change):
    found = faults(muffled(measured(), slice(26, None), late_s=0, **change))
    assert "obstacle" not in {each.kind for each in found}


def test_a_loose_microphone_is_no_slip():
    loose = muffled(measured(), slice(18, None), -10, 0, 2000, ears=slice(1))
    assert "slip" not in {each.kind for each in faults(loose)}


def test_a_jump_of_the_latency():
    data = muffled(measured(), slice(30, None), gain_db=0, late_s=0.0007, top_hz=23900)
    assert yaws(only(data, "arrival", "doubt")) == set(range(120, 180, 10))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("elevations", "pair"),
    [
        ((-30, 0, 30, 60), (0, 1)),
        ((-30, 0, 30, 60), (2, 3)),
        ((-30, -20, -10, 0, 10, 20, 30), (2, 4)),
    ],
)
def test_swapped_speakers(elevations, pair):
    wired = list(elevations)
    wired[pair[0]], wired[pair[1]] = wired[pair[1]], wired[pair[0]]
    found = only(measured(SPHERE, 30, elevations, wired), "swapped speakers", "doubt")
    assert {each["speaker"] - 1 for each in found.positions} == set(pair)
    assert faults(measured(SPHERE, 30, elevations)) == []


@pytest.mark.slow
def test_rings_of_like_itds_far_apart_on_a_fine_arc_are_no_swap():
    head = read_sofa(needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa"))
    places = [(a, e, 1.4) for a in range(0, 360, 15) for e in np.linspace(-40, 87, 56)]
    points = make_points(places, speaker=np.tile(np.arange(56) + 1, 24))
    nearest = (unit_vectors(points) @ unit_vectors(head.points).T).argmax(axis=1)
    data = ResponseSet(head.responses[nearest], head.sample_rate_hz, points, head.receivers)
    assert [each for each in examine(data) if each.severity == "doubt"] == []


@pytest.mark.slow
@pytest.mark.parametrize("pair", [(13, 15), (2, 16)])
def test_swapped_speakers_of_a_fixed_ring(pair):
    data = measured(step=15)
    data.points["speaker"], data.points["yaw_deg"] = np.arange(1, 25), 0
    assert faults(data) == []
    data.responses[list(pair)] = data.responses[list(pair[::-1])]
    found = only(data, "swapped speakers", "doubt")
    assert {each["speaker"] - 1 for each in found.positions} == set(pair)


@pytest.mark.parametrize("zero", [4, -12, 50])
def test_the_tables_zero_is_found_within_a_degree(zero):
    found = only(measured(stood=lambda wanted: wanted - zero), "table zero", "note")
    assert number("--rotate #", found) == pytest.approx(zero, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("offset_m", [(0.02, 0, 0), (0, -0.02, 0), (-0.03, 0.04, 0)])
def test_an_offset_is_found_within_3_mm_of_the_heads_own(offset_m):
    data = measured(offset_m=offset_m)
    assert "--centre" in only(data, "off axis", "note").message
    moved_m = fit_head(data).offset_m - fit_head(measured()).offset_m
    assert np.linalg.norm(moved_m - offset_m) < 0.003


def test_the_fit_of_an_exact_sphere():
    ball = SphereHead([ear.position_m for ear in EARS], RATE)
    azimuths = np.arange(0, 360, 15)
    responses = np.stack([ball.responses((each + 3, 0, 2)) for each in azimuths])
    fit = fit_head(ResponseSet(responses, RATE, make_points([(a, 0, 1.5) for a in azimuths]), EARS))
    assert fit.radius_m == pytest.approx(0.09, abs=0.005)
    assert fit.zero_deg == pytest.approx(3, abs=0.2)
    assert np.abs(fit.offset_m).max() < 0.001
    assert fit.delays_s == {1: pytest.approx(0.5 / 343, abs=3e-5)}


@pytest.mark.parametrize(
    ("ear", "name", "word"), [(0, "left", "left"), (1, "my ear", quoted("my ear")), (1, "1", "2")]
)
def test_an_inverted_ear(ear, name, word):
    data, ears = measured(step=30), list(EARS)
    data.responses[:, ear] *= -1
    ears[ear] = replace(ears[ear], name=name)
    found = only(replace(data, receivers=tuple(ears)), "polarity", "note")
    assert f"--invert {word}`" in found.message


@pytest.mark.slow
def test_mirrored_sets():
    data = measured(step=30)
    only(replace(data, responses=data.responses[:, ::-1]), "mirrored", "note")
    assert "--mirror" in only(public("sofa/UniS_Room_A_BRIR_16k.sofa"), "mirrored", "note").message


@pytest.mark.slow
def test_a_speakers_delay_counts_only_where_the_flight_time_is_real():
    data = measured(step=30)
    (found,) = examine(data)
    assert number("--distance #", found) == pytest.approx(1.4 + 343 * 0.00303, abs=0.06)
    assert examine(replace(data, snr_db=None)) == []
    assert examine(replace(data, recipe={"steps": {"reference": {}}})) == []


def room(errors_m, aligned=False):
    distances = np.linspace(1, 4, len(errors_m))
    paths = np.full(len(distances), 0.5) if aligned else distances + errors_m
    responses = [render_arrivals(np.add(m, [0, 2]) / 343, [1, 0.6], RATE, 2048) for m in paths]
    points = make_points([(0, 0, m) for m in distances], [(-m, 0, 0) for m in distances])
    return ResponseSet(
        np.stack(responses)[:, None], RATE, points, (Receiver("omni", (0, 0, 0)),), "room"
    )


@pytest.mark.parametrize("error_m", [0.3, -1.0])
def test_a_rooms_arrivals_are_held_against_the_poses(error_m):
    found = only(room([0, 0.05, 0, error_m, 0]), "arrival", "doubt")
    assert [each["x_m"] for each in found.positions] == [-3.25]
    assert number("up to # m", found) == pytest.approx(abs(error_m), abs=0.02)
    assert examine(room([0, 0.05, 0, -0.05, 0])) == examine(room([0] * 5, aligned=True)) == []


@pytest.mark.parametrize(("gain", "advice"), [(28000, -89), (1e-4, 80), (0.01, None), (3, None)])
def test_level(gain, advice):
    data = ResponseSet(gain * np.eye(2, 64)[:, None], RATE, make_points([(0, 0, 1)] * 2), EARS[:1])
    found = level_finding(data)
    assert (found and number("--gain #", found)) == advice
    assert examine(data) == ([found] if found else [])


@pytest.mark.parametrize("seed", range(60))
def test_no_set_raises_or_warns(seed):
    random = np.random.default_rng(seed)
    count, ears = random.choice([0, 1, 2, 3, 9, 30]), random.choice([1, 2, 2, 2, 5])
    shape = count, ears, random.choice([1, 17, 300])
    responses = random.standard_normal(shape) * random.choice([0, 1e-30, 1, 1, 1e30])
    if seed % 2:
        responses = np.arange(shape[2]) == random.integers(1 + shape[2] // 9, size=(count, ears, 1))
    responses = responses.astype(np.float32)
    responses[random.random(count) < 0.1] = random.choice([0, np.nan, np.inf])
    sources = random.uniform(0, [360, 90, 3], (count, 3)) * random.integers(2, size=3)
    data = ResponseSet(
        responses,
        random.choice([100, 4000, 8000, 48000, 192000]),
        make_points(sources, speaker=random.integers(1, 2 + seed % 3, count)),
        (EARS * 3)[:ears],
        str(random.choice(["hrir", "hrir", "brir", "room", "reference", "mine"])),
        metadata={"temperature_c": "warm"},
        delays_s=random.uniform(0, 0.001, (count, ears)) if seed % 5 == 0 else None,
    )
    with warnings.catch_warnings(action="error"):
        assert all("nan" not in each.message for each in examine(data))
        fit = fit_head(data)
    assert fit is None or np.isfinite([fit.radius_m, fit.zero_deg, *fit.offset_m]).all()
