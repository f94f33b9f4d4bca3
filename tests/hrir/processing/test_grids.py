"""Regridding, against directions that were held out of real heads."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import hrir as api
from hrir.diagnosis.record import examined
from hrir.geometry.samplings import equal_area, fibonacci
from hrir.interpolation.regridding import regrid
from hrir.processing.steps import to_minimum_phase
from tests.support import listening, needs, sparse

AROUND = equal_area(20)


@pytest.fixture(scope="module")
def person():
    return api.load_set(needs.shared("heads/sonicom_1.sofa"))


@pytest.fixture
def ring(hrir):
    kemar = listening.kemar().select(elevation_deg=0, azimuth_deg=list(range(0, 360, 30)))
    api.export_sofa(kemar, "ring.sofa")
    hrir("import", "ring.sofa", "-o", "ring.h5")
    return kemar


@pytest.mark.slow
@pytest.mark.parametrize(("count", "most_db"), [(100, 2.4), (19, 4.3), (5, 7.0), (3, 7.4)])
def test_a_person_comes_back_from_the_challenges_grids(person, count, most_db):
    part = sparse.lap_grid(person, count)
    again = sparse.restored(part, person)
    found, kept = api.compare(person, again), again.origins == "measured"
    assert len(part) == kept.sum() == count and found.common == 793
    np.testing.assert_array_equal(again.responses[kept], person.to_array()[kept])
    by_hand_db = sparse.lsd_db(again.responses, person.responses, 48000).mean()
    assert found.lsd_db == pytest.approx(by_hand_db, abs=1e-3) and found.lsd_db <= most_db
    assert found.lap_itd_s < 100e-6 and found.lap_ild_db < 4.4


def test_the_challenges_figures_of_a_known_change(person):
    responses = person.to_array()[::20]
    responses[:, 1] = 0.5 * np.roll(responses[:, 1], 3, axis=-1)
    found = api.compare(person, replace(person.subset(np.arange(0, 793, 20)), responses=responses))
    assert (found.lsd_db, found.lap_ild_db) == pytest.approx((3.0103, 6.0206), abs=1e-3)
    assert found.lap_itd_s == pytest.approx(3 / 48000, abs=3e-6)


def test_a_missing_cap_is_filled_better_than_by_the_nearest_and_never_loud():
    filled_db, nearest_db, _, louder_db = sparse.cap()
    assert filled_db < nearest_db and louder_db < 6


def test_the_renderer_gives_what_regridding_does(person):
    part, wanted = sparse.lap_grid(person, 19).in_memory(), np.array([(25, 10), (200, -80)])
    with warnings.catch_warnings(action="ignore"):
        rendered = [listening.response_at(part, *place) for place in wanted]
    np.testing.assert_allclose(rendered, regrid(part, wanted).to_array(), atol=1e-5)


@pytest.mark.slow
def test_one_side_gives_the_other(person):
    half = person.select(azimuth_deg=(0, 180))
    found = api.compare(person, sparse.restored(half, person.select(azimuth_deg=(200, 340))))
    assert found.lsd_db < 6 and found.itd_mean_s < 50e-6 and found.lap_ild_db < 3


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["swapped", "inverted", "delays apart", "off the axis"])
def test_a_sets_own_habits_carry_over(fault):
    # One speaker measured this head. SONICOM's rings each have a speaker with its own delay.
    head = api.load_set(needs.shared("heads/thk_ku100_l2702.sofa"))
    head = head.subset(np.arange(0, 2702, 4)).in_memory()
    later_s = -0.04 / 343 * np.cos(np.radians(head.points["elevation_deg"]))
    later_s = 0.001 + later_s * np.cos(np.radians(head.points["azimuth_deg"]))
    whole = {
        "swapped": lambda: replace(head, responses=head.responses[:, ::-1]),
        "inverted": lambda: replace(head, responses=-head.responses),
        "delays apart": lambda: to_minimum_phase(head)[0],
        "off the axis": lambda: replace(head, delays_s=np.column_stack([later_s, later_s])),
    }[fault]()
    with warnings.catch_warnings(action="ignore"):
        whole = api.with_delays_applied(whole).in_memory()
    again = sparse.restored(sparse.lap_grid(whole, 19), whole)
    ours, theirs = (np.fft.rfft(each.responses, 2048)[..., 21] for each in (again, whole))
    assert api.compare(whole, again).itd_mean_s < 30e-6
    assert np.abs(np.angle(ours / theirs)).mean() < 0.1  # At 500 Hz.


def test_each_sphere_keeps_its_distance():
    data = listening.open_set(range(0, 360, 20), (-20, 0, 20), (1.0, 2.0))
    again = regrid(data, np.array([(0, 0), (50, 10)]))
    assert again.points["distance_m"].tolist() == [1, 1, 2, 2]
    assert again.origins.tolist() == ["measured", "interpolated"] * 2
    levels = np.linalg.norm(again.responses[[3, 1]], axis=(1, 2))
    assert levels[1] / levels[0] == pytest.approx(2, rel=0.03)


@pytest.mark.slow
def test_a_silent_direction_is_filled_and_spoils_nothing(person):
    part = sparse.lap_grid(person, 100).in_memory()
    part.responses[7], part.responses[30, 0, 5] = 0, np.nan
    with pytest.warns(api.HrirWarning, match="2 of 100 positions"):
        assert api.compare(person, sparse.restored(part, person)).lsd_db < 2.5


def test_brirs_keep_their_room():
    data = api.load_set(needs.shared("sofa/UniS_Room_A_BRIR_16k.sofa"))
    again = regrid(data.subset(np.arange(0, 37, 2)), np.array([(5, 0), (180, 0)]))
    assert again.origins.tolist() == ["interpolated", "invented"]
    with pytest.warns(api.HrirWarning, match="2 of 2 directions were not measured"):
        ours, theirs = (api.room_figures(each).t20_s[0, :, 4] for each in (again, data.nearest(5)))
    np.testing.assert_allclose(ours, theirs, rtol=0.25)


@pytest.mark.slow
def test_the_file_says_what_was_measured(hrir, ring):
    ran = hrir("process", "ring.h5", "--grid", "equiangular:15")
    assert "12 measured, 12 interpolated, 242 invented" in ran.out and "242 of 266" in ran.err
    data = api.load_set("ring.h5")
    measured = data.subset(data.origins == "measured")
    np.testing.assert_array_equal(measured.to_array(), ring.to_array())
    assert [each.severity for each in data.findings if each.severity == "doubt"] == []
    hrir("process", "ring.h5", "--from", "processed", "--grid", "equiangular:10", "--gain", 3)
    again = api.load_set("ring.h5")
    assert set(again.select(elevation_deg=30).origins) == {"invented"}
    assert (again.origins == "measured").sum() == 12


@pytest.mark.slow
def test_a_grid_is_a_table_a_file_or_a_sampling(hrir, ring, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/g.csv").write_text("Azimuth;Elevation\n-30;0\n7,5;0\n330;0\n")
    (tmp_path / "sub/r.toml").write_text('grid = "g.csv"')
    hrir("process", "ring.h5", "--recipe", "sub/r.toml")
    assert api.load_set("ring.h5").points["azimuth_deg"].tolist() == [330, 7.5]
    for grid, count in (("ring.h5", 2), ("ring.sofa", 12), ("Lebedev: 26", 26), ("gauss:2", 18)):
        assert hrir("process", "ring.h5", "--grid", grid, "--json").json[0]["shape"][0] == count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ("equiangular", "lacks its step_deg"),
        ("equiangular:0", "step_deg"),
        ("equiangular:0.01", "the limit is"),
        ("equiangular:nan", "step_deg"),
        ("lebedev:100", "No Lebedev grid"),
        ("gauss:2.5", "order"),
        ("equiangualr:5", "neither a file nor a sampling"),
    ],
)
def test_a_wrong_grid_gets_one_message(hrir, ring, grid, words):
    assert words in hrir("process", "ring.h5", "--grid", grid, code=2).err


def test_only_a_head_at_one_place_is_regridded():
    data = listening.open_set([0, 90])
    with pytest.raises(api.InputError, match="is a room set"):
        regrid(replace(data, kind="room"), AROUND)
    moved = api.make_points([(0, 0, 1), (90, 0, 1)], [(0, 0, 0), (1, 0, 0)])
    with pytest.raises(api.InputError, match="several places"):
        regrid(replace(data, kind="brir", points=moved), AROUND)


def test_a_speakers_falling_bass_is_the_same_between_the_measured_directions():
    kemar = listening.kemar().select(elevation_deg=0)
    high_pass = signal.butter(2, 300, "high", fs=44100, output="sos")
    whole = replace(kemar, responses=signal.sosfilt(high_pass, kemar.to_array()))
    again = sparse.restored(whole.subset(np.arange(0, 72, 9)), whole)
    ours, theirs = (np.fft.rfft(each.responses)[..., 2:5] for each in (again, whole))
    assert np.abs(20 * np.log10(np.abs(ours / theirs))).mean() < 0.5


@pytest.mark.slow
def test_the_report_marks_what_was_not_measured(hrir, ring, tmp_path):
    hrir("process", "ring.h5", "--grid", "equiangular:15")
    drawn = api.plot("ring.h5", "coverage").axes[0].collections
    counts = {each.get_label(): len(each.get_offsets()) for each in drawn}
    assert (counts["Interpolated"], counts["Invented"]) == (12, 242)
    hrir("report", "ring.h5", "-o", "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "12 measured, 12 interpolated, 242 invented" in page and ", invented" in page
    assert "242 invented" in hrir("info", "ring.h5").out


def test_a_tracked_ring_that_wavers_invents_nothing_in_its_plane(ring):
    sources = np.array(ring.points[["azimuth_deg", "elevation_deg", "distance_m"]].tolist())
    sources[:, :2] += np.random.default_rng(0).uniform(-1.7, 1.7, (len(ring), 2))
    wavering = replace(ring, points=api.make_points(sources))
    for elevation, origin in [(0, "interpolated"), (10, "invented")]:
        wanted = np.array([(azimuth, elevation) for azimuth in range(0, 360, 30)], float)
        assert set(regrid(wavering, wanted).origins) == {origin}


@pytest.mark.slow
def test_invented_directions_make_no_diffuse_field(hrir, ring):
    hrir("process", "ring.h5", "--grid", "equiangular:30", "--name", "whole")
    ran = hrir("process", "ring.h5", "--from", "whole", "--diffuse-field")
    assert "invented, so its average is no diffuse field" in " ".join(ran.err.split())


@pytest.mark.slow
def test_interpolation_gives_no_note_and_hides_no_mirror(person):
    part = sparse.lap_grid(person, 5).in_memory()
    assert {each.kind for each in examined(regrid(part, AROUND))} <= {
        f.kind for f in examined(part)
    }
    mirrored = replace(person, responses=person.responses[:, ::-1])
    assert "mirrored" in [each.kind for each in examined(regrid(mirrored, fibonacci(50)))]


@pytest.mark.slow
def test_a_set_with_no_itd_is_exported_for_listening_with_a_warning(hrir):
    smoothed = needs.shared("sofa/sonicom_smoothed.sofa")
    assert "an ITD of only" in hrir("export", smoothed, "-o", "a.wav", "--for", "hesuvi").err
