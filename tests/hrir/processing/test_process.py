import shutil
import warnings

import h5py
import numpy as np
import pyfar
import pytest
from scipy import signal

from hrir.capture.session import measure
from hrir.errors import HrirWarning, InputError
from hrir.geometry import samplings
from hrir.geometry.frames import make_points, to_cartesian
from hrir.geometry.samplings import area_weights
from hrir.processing import steps
from hrir.processing.pipeline import apply, process
from hrir.processing.recipe import Raw, Recipe, load_recipe
from hrir.processing.reprocess.takes import rederive
from hrir.sets.delays import with_delays_applied
from hrir.sets.response_set import Receiver, ResponseSet
from hrir.simulation.heads import SphereHead
from hrir.simulation.lab import VirtualLab
from hrir.sofa.reading import read_sofa
from hrir.store.reader import Store
from tests.support import campaigns, coloured, needs
from tests.support.coloured import itd_us, thirds_db
from tests.support.truth import error_db

RATE = 48000


@pytest.fixture(scope="module")
def chamber(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chamber")
    coloured.measure_both(folder, [0, 60, 90, 180, 240, 270])
    return folder


@pytest.fixture(scope="module")
def kemar():
    return read_sofa(needs.shared("sofa/MIT_KEMAR_normal_pinna.sofa"))


def processed(path, **keys):
    with Store(path) as store:
        return apply(store, Recipe(**keys)).in_memory()


def simulate(path, lab=VirtualLab, **changes):
    plan = campaigns.plan(**changes)
    measure(plan, path, lab=lab(plan))
    return path


@pytest.mark.slow
@pytest.mark.filterwarnings("error::hrir.HrirWarning")
def test_the_reference_alone_gives_kemar_back(chamber):
    data = processed(chamber / "head.h5", reference=chamber / "free.h5")
    level_db, time_us = coloured.distance_from_kemar(data)
    assert level_db <= 0.3
    assert time_us <= 5
    assert 0.012 < data.recipe["steps"]["reference"]["echo_free_s"] < 0.014
    with Store(chamber / "head.h5") as store:
        assert coloured.distance_from_kemar(store.responses())[0] > 3


@pytest.mark.slow
def test_a_minimum_phase_reference_gives_the_same_magnitudes_above_the_bass(chamber):
    """It is made from the reference cut off at the echo, so it cannot know the longest ringing."""
    full, least = (
        processed(chamber / "head.h5", reference=chamber / "free.h5", reference_phase=phase)
        for phase in ("full", "minimum")
    )
    difference = thirds_db(least.responses) - thirds_db(full.responses)
    assert np.abs(difference[..., coloured.THIRDS_HZ > 300]).max() <= 0.2


@pytest.mark.slow
@pytest.mark.parametrize("echo_s", [0.004, 0.014])
def test_a_sphere_comes_out_at_0_db_in_the_bass_at_any_distance(tmp_path, echo_s):
    lab = type("Lab", (coloured.ColouredLab,), {"echo_s": echo_s})
    rail = campaigns.TABLE | {"channel": "Y", "moves": "speaker_distance", "limits": [-1, 0]}
    common = {"speaker": coloured.SPEAKERS[:1], "response": {"length_s": 0.03, "decay_s": 0.1}}
    grid = {"azimuth_deg": [0, 90], "distance_m": [1.4] if echo_s < 0.01 else [0.7, 1.4]}
    head = simulate(tmp_path / "head.h5", lab, **common, axis=[campaigns.TABLE, rail], grid=grid)
    free = simulate(tmp_path / "free.h5", lab, **common, kind="reference", grid=None, axis=None)
    data, sphere = processed(head, reference=free), SphereHead([[0, 0.09, 0], [0, -0.09, 0]], RATE)
    for ours, point in zip(data.responses, data.points, strict=True):
        true = sphere.responses(point.tolist()[:3]) * point["distance_m"]
        np.testing.assert_allclose(thirds_db(ours), thirds_db(true), atol=0.3)
        np.testing.assert_allclose(20 * np.log10(ours.sum(-1) / true.sum(-1)), 0, atol=1.5)
        assert itd_us(ours) == pytest.approx(itd_us(true), abs=5)


@pytest.mark.slow
def test_a_room_keeps_its_time_and_loses_the_transducers(tmp_path):
    class Coloured(VirtualLab):
        def responses(self, speaker):
            return signal.sosfilt(
                coloured.LOUDSPEAKERS[0], np.pad(super().responses(speaker), ((0, 0), (0, 4800)))
            )

    room = {
        "kind": "room",
        "response": {"length_s": 0.3},
        "simulation": {"reverberation_s": 0.15},
        "grid": None,
    }
    plain = simulate(tmp_path / "plain.h5", **room)
    room = simulate(tmp_path / "room.h5", Coloured, **room)
    free = simulate(
        tmp_path / "free.h5", Coloured, kind="reference", grid=None, response={"length_s": 0.05}
    )
    with Store(plain) as store:
        true = store.responses().responses[0]
    ours = processed(room, reference=free).responses[0]
    np.testing.assert_allclose(thirds_db(ours), thirds_db(true), atol=0.5)
    assert np.abs(ours).argmax(-1).tolist() == np.abs(true).argmax(-1).tolist()


def test_a_makers_calibration_file_is_divided_out():
    file = needs.shared("sweeps/room-mic-calibration.txt")
    frequency, gain = np.loadtxt(file, skiprows=2).T
    flat = ResponseSet(
        np.eye(1, 9600, 50)[None], RATE, make_points([0, 0, 1]), (Receiver("a", (0, 0, 0)),)
    )
    spectrum = np.fft.rfft(steps.calibrate(flat, (file,))[0].responses[0][0], RATE)
    band = (frequency > 50) & (frequency < 19000)
    np.testing.assert_allclose(
        20 * np.log10(np.abs(spectrum[frequency[band].round().astype(int)])), -gain[band], atol=0.05
    )


def test_a_window_keeps_itds_and_warns_of_what_it_cuts(kemar):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        short = steps.window(kemar, 0.011, None, None, keep_start=False)[0]
    for row in range(0, 710, 47):
        assert itd_us(short.responses[row], 44100) == pytest.approx(
            itd_us(kemar.responses[row], 44100), abs=2
        )
    with pytest.warns(HrirWarning, match="cuts over 2%"):
        steps.window(kemar, 0.002, None, None, keep_start=False)


@pytest.mark.parametrize("lowest", [-90, -40, 0])
def test_areas_are_those_of_spherical_zones(lowest):
    grid = samplings.equiangular(10)
    grid = grid[grid[:, 1] >= lowest]
    weights = area_weights(to_cartesian(np.column_stack([grid, np.ones(len(grid))])))
    rings = np.arange(lowest, 91, 10)
    zones = np.diff(np.sin(np.radians(np.clip([*(rings - 5), 90], -90, 90))))
    np.testing.assert_allclose(
        [weights[grid[:, 1] == e].sum() for e in rings], zones / zones.sum(), atol=0.006
    )


@pytest.mark.slow
def test_diffuse_field_is_flat_by_area_and_keeps_ilds(kemar):
    after = steps.diffuse_field(kemar, (150, 20000))[0].responses[:]
    elevations, which, counts = np.unique(
        kemar.points["elevation_deg"], return_inverse=True, return_counts=True
    )
    zones = np.diff(np.sin(np.radians([*(elevations - 5), 90])))
    weighted = after * np.sqrt((zones / counts)[which] / zones.sum() / 2)[:, None, None]
    # The triangular factor has the same summed power spectrum, in fewer rows.
    fewer = np.linalg.qr(weighted.reshape(-1, after.shape[-1]), mode="r")
    average = (10 ** (thirds_db(fewer, 44100) / 10)).sum(axis=0)
    np.testing.assert_allclose(10 * np.log10(average), 0, atol=0.3)
    ilds = [
        np.diff(20 * np.log10(np.abs(np.fft.rfft(x)[..., 3:185])), axis=1)
        for x in (after, kemar.responses)
    ]
    assert np.median(np.abs(ilds[0] - ilds[1])) < 0.05


def test_minimum_phase_keeps_magnitude_and_itd(kemar):
    ring = kemar.subset(
        (kemar.points["elevation_deg"] == 0) & (kemar.points["azimuth_deg"] % 30 == 0)
    )
    least = steps.to_minimum_phase(ring)[0]
    np.testing.assert_allclose(
        thirds_db(least.responses[:], 44100), thirds_db(ring.responses[:], 44100), atol=0.1
    )
    energy = [np.cumsum(x.responses[:] ** 2, axis=-1) for x in (least, ring)]
    assert (energy[0] >= energy[1] - 1e-3 * energy[1][..., -1:]).all()
    for ours, theirs in zip(
        with_delays_applied(least).responses[:], ring.responses[:], strict=True
    ):
        assert itd_us(ours, 44100) == pytest.approx(itd_us(theirs, 44100), abs=20)


@pytest.mark.parametrize("rate", [48000, 96000])
def test_resampling_keeps_the_frequency_response(kemar, rate):
    before = pyfar.Signal(kemar.responses[300], 44100)
    after = steps.resample(kemar, rate)[0].responses[300]
    ours, theirs = (
        np.fft.rfft(after, rate)[:, 200:16000],
        np.fft.rfft(before.time, 44100)[:, 200:16000],
    )
    assert np.linalg.norm(ours - theirs) < 1e-3 * np.linalg.norm(theirs)


@pytest.mark.slow
def test_sets_pile_up_and_the_measurement_stays(hrir, chamber, tmp_path):
    (tmp_path / "recipes").mkdir()
    shutil.copy(chamber / "free.h5", "recipes")
    (tmp_path / "recipes/a.toml").write_text(
        'name = "public"\nreference = "free.h5"\npeak_dbfs = -1\n'
    )
    for name in ("a.h5", "b.h5"):
        shutil.copy(chamber / "head.h5", name)
    results = hrir(
        "process", "a.h5", "b.h5", "--recipe", "recipes/a.toml", "--rate", 44100, "--json"
    ).json
    assert [list(each["recipe"]["steps"]) for each in results] == [
        ["reference", "window", "low_frequency", "resample", "gain"]
    ] * 2
    assert "--force" in hrir("process", "a.h5", "--recipe", "recipes/a.toml", code=2).err
    assert (
        "already"
        in hrir("process", "a.h5", "--from", "public", "--reference", "recipes/free.h5", code=2).err
    )
    assert 'kind "hrir"' in hrir("process", "a.h5", "--reference", "b.h5", code=2).err
    hrir("process", "a.h5", "--name", "measured", "--gain", 1, "--force", code=2)
    hrir("process", "a.h5", code=2)
    hrir("process", "a.h5", "--from", "public", "--minimum-phase")
    with Store("a.h5") as store, h5py.File(chamber / "head.h5") as before:
        assert store.set_names == ["measured", "public", "processed"]
        assert np.abs(store.responses("public").responses[:]).max() == pytest.approx(10**-0.05)
        assert store.responses().delays_s.shape == (12, 2)
        np.testing.assert_array_equal(
            store.responses("measured").responses[:], before["sets/measured/responses"]
        )


@pytest.mark.slow
def test_responses_come_again_from_the_recordings(tmp_path):
    arc = [{"output": 1, "distance_m": 1.4}, {"output": 2, "elevation_deg": 30, "distance_m": 1.4}]
    path = simulate(
        tmp_path / "a.h5",
        speaker=arc,
        sweep={"overlap": True},
        response={"length_s": 0.01, "decay_s": 0.03},
    )
    with Store(path) as store:
        measured = store.responses().responses[:]
    again = processed(path, raw={"length_s": 0.03})
    assert again.samples == 1440
    np.testing.assert_allclose(again.responses[..., :480], measured, atol=1e-6)
    assert (
        -55 < error_db(processed(path, raw={"inverse": "reversal"}).responses, measured, RATE) < -20
    )
    with pytest.raises(InputError, match="next excitation"):
        processed(path, raw={"length_s": 0.05})

    with pytest.warns(HrirWarning, match="synthetic noise"):
        assert processed(simulate(tmp_path / "b.h5"), raw={"length_s": 0.3}).samples == 14400
    with pytest.raises(InputError, match="raw recordings"):
        process(
            simulate(tmp_path / "c.h5", response={"keep_recordings": False}), load_recipe(raw={})
        )


def test_a_window_leaves_sound_at_sample_0_alone(kemar):
    least = steps.to_minimum_phase(kemar.select(elevation_deg=0))[0].in_memory()
    short, _ = steps.window(least, 0.01, None, None, False)
    np.testing.assert_array_equal(short.responses[:][..., :200], least.responses[..., :200])


@pytest.mark.slow
def test_going_back_to_the_measured_set_is_said(chamber, hrir, tmp_path):
    (tmp_path / "a.h5").write_bytes((chamber / "head.h5").read_bytes())
    hrir("process", "a.h5", "--reference", chamber / "free.h5")
    assert "--from" not in hrir("process", "a.h5", "--from", "processed", "--gain", 1).err
    again = hrir("process", "a.h5", "--gain", 1)
    assert "no reference applied" in again.err
    assert "from measured" in again.out


@pytest.mark.slow
def test_synthetic_noise_in_any_take_is_said(tmp_path):
    """The first recording is long enough, and the others are not."""
    path = simulate(tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        first = f"recordings/{file['takes/take'][file['sets/measured/take_row'][0]]}"
        file[first] = np.pad(file.pop(first)[()], ((0, 0), (0, RATE)))
    with pytest.warns(HrirWarning, match="3 of 4 .* synthetic noise"):
        data = processed(path, raw={"length_s": 0.3})
    assert data.recipe["steps"]["raw"]["synthetic_from_s"] < 0.05


@pytest.mark.slow
def test_takes_of_unlike_size_are_derived_into_their_own_rows(tmp_path):
    arc = [{"output": 5 + n, "elevation_deg": 30 * n, "distance_m": 1.4} for n in range(3)]
    plan, path = campaigns.plan(speaker=arc, sweep={"overlap": True}), tmp_path / "a.h5"
    for redo in ((), ("90,30", "az=270,el=0..30")):
        measure(plan, path, lab=VirtualLab(plan), redo=redo)
    with Store(path) as store:
        assert set(np.bincount(store.takes["take"])[1:]) == {1, 2, 3}
        rows = np.random.default_rng(0).integers(0, 12, 30)
        again = rederive(store, Raw())[0].responses[rows]
        np.testing.assert_allclose(again, store.responses().responses[rows], atol=1e-6)


@pytest.mark.slow
def test_process_says_what_it_cut_and_a_length_overrides_that(hrir, tmp_path):
    lab = type("Lab", (coloured.ColouredLab,), {"echo_s": 0.004})
    common = {"speaker": coloured.SPEAKERS[:1], "response": {"decay_s": 0.1}}
    simulate(tmp_path / "head.h5", lab, **common)
    simulate(tmp_path / "free.h5", lab, **common, kind="reference", grid=None, axis=None)
    said = hrir("process", "head.h5", "--reference", "free.h5", "--name", "gated").out
    whole = hrir("process", "head.h5", "--reference", "free.h5", "--length", 0.01)
    assert "No echo is cut" in whole.out
    assert "keeps echoes" in whole.err
    with Store("head.h5") as store:
        gated, kept = store.responses("gated"), store.responses()
        facts = gated.recipe["steps"]["reference"]
        assert "they are cut" in said
        assert f"holds from {facts['holds_from_hz']} Hz" in said
        late = [np.linalg.norm(each.responses[:][..., 220:400]) for each in (gated, kept)]
    assert late[0] < 0.05 * late[1]

    # Longer than the stored responses, for which the reference is derived again too.
    longer = ("--raw-length", 0.04, "--length", 0.03, "--json")
    done = hrir("process", "head.h5", "--reference", "free.h5", *longer)
    assert done.json[0]["shape"][-1] == 1440
    assert "zeros" not in done.err
