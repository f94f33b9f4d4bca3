"""Strength against its closed form, from a reference and from a set that was divided by one."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import hrir
from hrir.dsp.room.parameters import Flag
from hrir.errors import HrirWarning, InputError
from tests.hrir.analysis.test_figures_and_comparison import run

RATE = 48000
OMNI = (hrir.Receiver("omni", (0, 0, 0)),)


def heard(kind, distances_m, gains, echo_s=None, samples=24000):
    """Each row has its own coloured speaker. A room adds a reflection of half the amplitude."""
    responses = np.zeros((len(gains), 1, samples))
    for row, distance_m, gain in zip(responses[:, 0], distances_m, gains, strict=True):
        arrival = round(distance_m / 343 * RATE)
        row[arrival] = gain / distance_m
        if echo_s:
            row[arrival + round(echo_s * RATE)] = row[arrival] / 2
    sections = [
        signal.butter(4, hz, side, fs=RATE, output="sos")
        for hz, side in ((70, "high"), (9000, "low"))
    ]
    responses = signal.sosfilt(np.vstack(sections), responses)
    responses += 1e-6 * np.random.default_rng(0).standard_normal(responses.shape)
    points = hrir.make_points([(0, 0, m) for m in distances_m], speaker=np.arange(len(gains)) + 1)
    return hrir.ResponseSet(responses.astype(np.float32), RATE, points, OMNI, kind)


ROOM = heard("room", (2, 5), (0.3, 0.03), 0.09)
EXACT_DB = 10 * np.log10(1.25 * (10 / np.array([2, 5])) ** 2)[:, None, None]


@pytest.mark.parametrize("bands", ["octave", "third"])
@pytest.mark.parametrize("echo_s", [None, 0.002, 0.004, 0.008])
def test_strength_is_right_or_withheld_where_an_echo_hides_the_bass(echo_s, bands):
    reference = heard("reference", (1.4, 1), (0.3, 0.03), echo_s, 2400)
    found = hrir.room_figures(ROOM, reference=reference, bands=bands)
    errors_db = np.abs(found.strength_db - EXACT_DB)
    assert not (errors_db > 0.5).any()
    assert (errors_db[..., (found.bands_hz >= 1000) & (found.bands_hz <= 8000)] < 0.08).all()
    assert (found.flags[np.isnan(errors_db) & np.isfinite(found.level_db)] & Flag.REFERENCE).all()
    assert np.isnan(errors_db[..., -1]).all()  # The speaker gives nothing there.


def test_without_a_reference_there_is_a_level_but_no_strength():
    found = hrir.room_figures(ROOM)
    assert np.isnan(found.strength_db).all()
    assert np.isfinite(found.level_db[..., 2:8]).all()
    assert not (found.flags & Flag.REFERENCE).any()


def test_a_reference_that_cannot_serve_is_refused_or_doubted():
    reference = heard("reference", (1.4, 1), (0.3, 0.03))
    for wrong, words in (
        (ROOM, 'of kind "room"'),
        (reference.subset(np.array([0])), "no good take of speaker 2"),
        (replace(reference, recipe={"steps": {"gain": {"gain_db": 6}}}), "measured set"),
    ):
        with pytest.raises(InputError, match=words):
            hrir.room_figures(ROOM, reference=wrong)
    with pytest.warns(HrirWarning, match="rehearsal"):
        hrir.room_figures(ROOM, reference=replace(reference, metadata={"simulated": True}))


@pytest.mark.slow
def test_a_processed_set_knows_its_scale(tmp_path):
    room, free = tmp_path / "room.h5", tmp_path / "free.h5"
    for data, path in ((ROOM, room), (heard("reference", (1.4, 1), (0.3, 0.03)), free)):
        hrir.export_wav(data, tmp_path / path.stem)
        hrir.import_wav(tmp_path / path.stem, path, kind=data.kind)
    hrir.process(room, hrir.Recipe(name="quiet", gain_db=-6))
    hrir.process(room, hrir.Recipe(name="flat", source="quiet", reference=free))
    hrir.process(room, hrir.Recipe(name="loud", source="flat", peak_dbfs=0, sample_rate_hz=44100))
    given = ("--reference", free)
    for options in (
        ("--set", "measured", *given),
        ("--set", "quiet", *given),
        ("--set", "flat"),
        (),
    ):
        found = json.loads(run("analyze", room, "--json", *options))
        assert found["single_numbers"]["strength_db"]["mean"] == pytest.approx(
            EXACT_DB.mean(), abs=0.08
        )
        for row in found["rows"]:
            if row["strength_db"] is None:
                assert "reference" in row["flags"] or row["level_db"] is None
            else:
                error_db = abs(row["strength_db"] - EXACT_DB[row["position"] - 1].item())
                # The division's low end rings before the onset, where nothing is counted.
                assert error_db < (1 if row["band_hz"] < 250 and free not in options else 0.2)
    with pytest.raises(InputError, match="--set measured"):
        run("analyze", room, *given)
