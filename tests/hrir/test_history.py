"""A set's history through processing, exports, imports and rendering."""

import json
import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from scipy import signal

import hrir as api
from hrir import HrirWarning, InputError, Recipe, load_set, process
from hrir.sets.doubts import moved
from hrir.sets.findings import Finding, positions_of
from hrir.sets.history import History
from tests.support import histories, mysofa
from tests.support.histories import DIP_DB, PEAK_DB, RATE, levels_db, said, simulate

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hrir.HrirWarning")]
RELEASED = Path(__file__).parents[1] / "released"
DOUBT = "A coat hung over the head."


@pytest.fixture(scope="module")
def rigs(tmp_path_factory):
    """The same head, reference and headphones, with coloured and with flat transducers."""
    labs = {"coloured": histories.Coloured, "flat": api.VirtualLab}
    return [histories.measure_all(tmp_path_factory.mktemp(n), lab) for n, lab in labs.items()]


@pytest.fixture
def lab(rigs, tmp_path, monkeypatch):
    """Work in a copy of the coloured rig's files."""
    shutil.copytree(rigs[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def truth_db(rigs):
    """`levels_db` ahead through the flat rig, without and with its headphones' equaliser."""
    ahead = load_set(rigs[1] / "head.h5").nearest(0)
    both = ahead, api.equalised(ahead, rigs[1] / "phones.h5")
    return [levels_db(each.to_array()[0]) for each in both]


def doubt_at(path, rows, messages=(DOUBT,)):
    data = load_set(path, "measured")
    at = positions_of(data.points[rows], data.kind)
    found = [Finding("obstacle", "doubt", message, at).plain() for message in messages]
    with h5py.File(path, "r+") as file:
        del file["sets/measured/findings"]
        file["sets/measured/findings"] = json.dumps(found)


def doubted_deg(data):
    ours = [each for each in data.history.doubts if each.message == DOUBT]
    return sorted(round(at["azimuth_deg"]) for each in ours for at in each.positions)


def as_seen(history):
    """The history with its doubts' positions in words, since SOFA drops a head's yaw."""
    doubts = [(d.kind, d.message, [at["position"] for at in d.positions]) for d in history.doubts]
    return replace(history, doubts=()), doubts


def round_trip(data, form, name):
    if form == "sofa":
        api.export_sofa(data, f"{name}.sofa")
        return api.import_sofa(f"{name}.sofa", f"{name}.h5").path
    if form == "wav":
        api.export_wav(data, name)
        return api.import_wav(name, f"{name}.h5").path
    api.export_for(data, f"{name}.wav", "hesuvi")
    return api.import_wav(f"{name}.wav", f"{name}.h5").path


def heard(data, azimuth_deg=0):
    return api.render_array(data, np.ones(1), RATE, api.Position(azimuth_deg))


@pytest.mark.parametrize("seed", range(8))
def test_random_chains_agree_keep_their_history_and_say_what_is_removed_twice(lab, truth_db, seed):
    """One route stays in its file for as long as it can. The other leaves it after every step.

    What the history says is in the sound is held against the rendered sound itself.
    """
    random, names = np.random.default_rng(seed), (f"file{n}" for n in count())
    doubt_at("head.h5", [1, 3])
    hz = np.geomspace(20, 20000, 200)
    gain = signal.freqz(*histories.bell(histories.PEAK_HZ, PEAK_DB), hz, fs=RATE)[1]
    np.savetxt("mic.txt", np.column_stack([hz, 20 * np.log10(np.abs(gain))]))
    recipes = {
        "reference": {"reference": "free.h5"},
        "calibration": {"calibration": "mic.txt"},
        "gain": {"gain_db": -3},
        "invert": {"invert": ["left", "right"]},
        "mirror": {"mirror": True, "swap_ears": True},
    }
    chain = random.choice([*recipes, "headphones"], 4, p=[0.3, 0.1, 0.1, 0.1, 0.1, 0.3]).tolist()
    files = [Path("head.h5"), round_trip(load_set("head.h5"), "sofa", next(names))]
    done, removals, text = [], 0, ""
    for step in chain:
        removes = step in ("reference", "calibration", "headphones")
        too_late = removes and step != "headphones" and (removals or "mirror" in done)
        for route, file in enumerate(files):
            data, form = load_set(file), random.choice(["sofa", "wav"])
            if step == "headphones":
                with said() as words:
                    data = api.equalised(data, "phones.h5")
                assert ("twice" in words()) == bool(removals)
                text += words()
            elif too_late:
                with pytest.raises(InputError, match=r"microphones twice|no longer has"):
                    process(file, Recipe(source=data.name, **recipes[step]))
            else:
                data = load_set(file, process(file, Recipe(source=data.name, **recipes[step])))
            if route or step == "headphones":
                files[route] = round_trip(data, form, next(names))
        if not too_late and not (step == "headphones" and step in done):
            done.append(step)
            removals += removes

    first, second = map(load_set, files)
    np.testing.assert_allclose(heard(first, 60), heard(second, 60), atol=1e-4)
    assert as_seen(first.history) == as_seen(second.history)
    last = load_set(round_trip(second, "hesuvi", next(names)))
    for data in (first, last):
        history = data.history
        assert [step for step in history.steps if step in chain] == done
        assert (history.speaker, history.microphones) == ("reference" not in done, 1 - removals)
        assert len(history.equalisers) == ("headphones" in done)
        used = [step for step in done if step in ("reference", "calibration", "headphones")]
        assert [each.role for each in history.made_from] == ["measurement", *used]
        assert doubted_deg(data) == ([270, 330] if done.count("mirror") % 2 else [30, 90])
        with said() as words:
            left_db = levels_db(heard(data)) - truth_db["headphones" in done]
        assert DOUBT in words()
        held = history.speaker * DIP_DB, history.microphones * PEAK_DB
        np.testing.assert_allclose(left_db, held, atol=1.5)
    assert ("microphones are removed twice" in text) == (removals > 1)


def test_the_advice_for_a_reference_with_headphones_runs_and_leaves_the_speaker(
    lab, hrir, truth_db
):
    hrir("process", "head.h5", "--reference", "free.h5")
    ran = hrir("export", "head.h5", "-o", "twice.sofa", "--headphones", "phones.h5")
    assert "microphones removed twice" in hrir("info", "twice.sofa").out
    hrir(*ran.err.split("`")[1].split()[1:])
    assert "twice" not in hrir("export", "head.h5", "-o", "a.sofa", "--headphones", "phones.h5").err
    data = load_set("a.sofa")
    assert (data.history.speaker, data.history.microphones) == (1, 0)
    np.testing.assert_allclose(levels_db(heard(data)) - truth_db[1], [DIP_DB, 0], atol=1)
    with pytest.warns(HrirWarning, match="but not from this set"):
        api.equalised(load_set("head.h5", "measured"), "phones.h5")


def test_an_equalised_hesuvi_file_is_known_as_one(lab, rigs):
    api.export_for(load_set("head.h5"), "once.wav", "hesuvi", headphones="phones.h5")
    back = load_set(api.import_wav("once.wav", "back.h5").path)
    with pytest.warns(HrirWarning, match="not equalised twice"):
        api.export_for(back, "again.wav", "hesuvi", headphones="phones.h5")
    np.testing.assert_allclose(
        *(soundfile.read(n)[0] for n in ("once.wav", "again.wav")), atol=1e-6
    )
    with pytest.warns(HrirWarning, match="is now equalised twice"):
        api.equalised(back, rigs[1] / "phones.h5")
    assert "makemhr -e off" in api.export_for(back, "a.sofa", "openal", length_s=0.01).next_step
    with pytest.warns(HrirWarning, match="undoes the one for phones.h5"):
        process("back.h5", Recipe(diffuse_field=True))
    assert "-e off" not in api.export_for(load_set("back.h5"), "b.sofa", "openal").next_step


def test_a_reference_must_be_another_measurement_on_the_same_rig(lab):
    def reference(name, **place):
        speaker = [{"output": 1, "distance_m": 1.4} | place]
        return Recipe(reference=simulate(name, speaker=speaker, **histories.REFERENCE))

    with pytest.raises(InputError, match=r"0° and 1.4 m in the set, but at elevation 30° and 2 m"):
        process("head.h5", reference("other.h5", elevation_deg=30, distance_m=2))
    with pytest.warns(HrirWarning, match="may be another speaker"):
        process("head.h5", reference("higher.h5", elevation_deg=30))
    for same in ("free.h5", round_trip(load_set("free.h5"), "sofa", "copy")):
        with pytest.raises(InputError, match="this very measurement"):
            process("free.h5", Recipe(reference=same))


def test_an_arcs_speakers_find_their_references_after_sofa_has_lost_their_numbers(lab):
    class Unequal(api.VirtualLab):
        def responses(self, speaker):
            return super().responses(speaker) / (1 + speaker)

    arc = [{"output": n + 1, "elevation_deg": 30 * n, "distance_m": 1.4} for n in (0, 1)]
    recipe = Recipe(reference=simulate("ref.h5", Unequal, speaker=arc, **histories.REFERENCE))
    files = simulate("arc.h5", Unequal, speaker=arc), round_trip(load_set("arc.h5"), "sofa", "b")
    results = [load_set(file, process(file, recipe)).responses for file in files]
    np.testing.assert_allclose(*results, atol=1e-3)


def test_a_doubt_follows_its_positions(lab):
    doubt_at("head.h5", [3])
    data = load_set("head.h5")
    assert doubted_deg(data.select(azimuth_deg=(60, 120))) == [90]
    assert data.select(azimuth_deg=(180, 270)).history.doubts == ()
    Path("grid.csv").write_text(
        "azimuth,elevation\n" + "".join(f"{n},0\n" for n in range(0, 360, 15))
    )
    for keys, wanted in (
        ({"centre": True}, [90]),
        ({"rotate_deg": 10, "distance_m": 1.5}, [100]),
        ({"mirror": True, "grid": "grid.csv"}, [255, 270, 285]),
    ):
        assert doubted_deg(load_set("head.h5", process("head.h5", Recipe(**keys)))) == wanted


def test_a_doubt_follows_a_turn_onto_other_azimuths():
    old, new = (api.make_points([(a, 0, 1) for a in range(0, 360, step)]) for step in (30, 20))
    doubt = Finding("obstacle", "doubt", DOUBT, positions_of(old[3:4], "hrir"))
    (found,) = moved([doubt], old, new, "hrir", interpolated=True)
    assert [at["azimuth_deg"] for at in found.positions] == [80, 100]


def test_a_raw_length_must_reach_the_sound(lab):
    with pytest.raises(InputError, match="ends before the sound arrives"):
        process("head.h5", Recipe(raw={"length_s": 0.002}))


def test_a_doubted_reference_puts_the_set_in_doubt(lab, hrir):
    doubt_at("free.h5", [0])
    hrir("process", "head.h5", "--reference", "free.h5")
    hrir("export", "head.h5", "-o", "head.sofa")
    soundfile.write("click.wav", np.ones(1), RATE)
    assert hrir("render", "head.sofa", "click.wav", "-o", "out.wav").err.count(DOUBT) == 1


def test_a_long_record_suits_libmysofa_and_a_wav_comment(lab):
    doubt_at("head.h5", [3], [f"{n}: " + "é, and so on. " * 100 for n in range(6)])
    data = api.equalised(load_set("head.h5"), "phones.h5")
    assert as_seen(load_set(round_trip(data, "sofa", "a")).history) == as_seen(data.history)
    assert mysofa.load("a.sofa").samples.shape == data.responses.shape
    back = load_set(round_trip(data, "hesuvi", "b")).history
    assert (back.equalisers, len(back.doubts)) == (data.history.equalisers, 6)


def test_a_set_is_stale_once_its_source_is_replaced(lab, hrir):
    def stale():
        return {
            each["name"] for each in hrir("info", "head.h5", "--json").json["sets"] if each["stale"]
        }

    def make(name, source):
        hrir("process", "head.h5", "--name", name, "--from", source, "--gain", -1, "--force")

    for name, source in (("a", "measured"), ("b", "a"), ("c", "b"), ("c", "c")):
        make(name, source)
    assert stale() == set()
    make("a", "measured")
    make("d", "c")
    assert stale() == {"b", "c", "d"}
    assert hrir("export", "head.h5", "-o", "d.sofa").err.count("has since been replaced") == 1
    assert "has since been replaced" in hrir("export", "d.sofa", "-o", "e.sofa").err
    make("b", "a")
    make("c", "b")
    assert stale() == {"d"}


@pytest.mark.parametrize(("reverberation_s", "distance_m"), [(0.3, 1.4), (0.5, 2.5)])
def test_a_brirs_bass_is_left_alone_where_the_division_does_not_hold(
    tmp_path, reverberation_s, distance_m
):
    """The lab's speaker and microphones are flat, so dividing by them must change no band."""
    room = {
        "response": {"length_s": 0.4},
        "simulation": {"reverberation_s": reverberation_s},
        "speaker": [{"output": 1, "distance_m": distance_m}],
    }
    brir = simulate(tmp_path / "brir.h5", kind="brir", grid={"azimuth_deg": [0]}, **room)
    free = simulate(tmp_path / "free.h5", **histories.REFERENCE | room)
    before, after = load_set(brir), load_set(brir, process(brir, Recipe(reference=free)))
    power = np.abs(np.fft.rfft([before.responses[0, 0], after.responses[0, 0]], RATE)) ** 2
    thirds = [power[:, int(hz / 1.12) : int(hz * 1.12)].sum(1) for hz in (50, 63, 80, 100, 4000)]
    change_db = 10 * np.log10([b / a for a, b in thirds])
    np.testing.assert_allclose(change_db, change_db[-1], atol=1)


def test_merged_headphones_keep_every_seating_once(lab, rigs):
    both = api.merge(["phones.h5", rigs[1] / "phones.h5"], "both.h5")
    assert (both.planned, both.measured) == (6, 6)
    parts = np.vstack([load_set(rig / "phones.h5").responses for rig in rigs])
    assert np.array_equal(load_set("both.h5").responses, parts)
    again = api.merge(["both.h5", rigs[1] / "phones.h5"], "again.h5")
    assert (again.planned, again.measured) == (6, 6)


def test_an_export_that_can_clip_gives_a_remedy_that_works(lab, hrir):
    hrir("process", "head.h5", "--peak", 4.5)
    assert "4.5 dB above full scale" in hrir("export", "head.h5", "-o", "wav", "--wav").err
    ran = hrir("export", "head.h5", "-o", "loud.sofa")
    hrir(*next(line for line in ran.err.splitlines() if "clip" in line).split("`")[1].split()[1:])
    assert "clip" not in hrir("export", "head.h5", "-o", "safe.sofa").err
    assert 0.9 < np.abs(load_set("safe.sofa").responses).max() <= 1
    assert "preamplifier to -" in hrir("export", "phones.h5", "-o", "eq.wav", "--equaliser").err


@pytest.mark.parametrize("form", ["sofa", "wav"])
def test_an_export_without_a_record_is_known_by_its_recipe(lab, form):
    process("head.h5", Recipe(reference="free.h5"))
    data = api.equalised(load_set("head.h5"), "phones.h5")
    round_trip(data, form, "old")
    if form == "sofa":
        with h5py.File("old.sofa", "r+") as file:
            del file.attrs["HistoryRecord"]
        api.import_sofa("old.sofa", "old.h5", force=True)
    else:
        about = json.loads(Path("old/about.json").read_text())
        Path("old/about.json").write_text(json.dumps(about | {"history": None}))
        api.import_wav("old", "old.h5", force=True)
    imported = load_set("old.h5").history
    with h5py.File("old.h5", "r+") as file:
        del file["sets/measured/history"]
    assert load_set("old.h5").history == imported
    assert (imported.steps, imported.in_words()) == (data.history.steps, data.history.in_words())


def test_a_file_from_elsewhere_or_with_a_damaged_record_has_an_unknown_history(lab):
    data = replace(load_set("head.h5"), inherited=History(), metadata={})
    assert load_set(round_trip(data, "sofa", "other")).history == History()
    assert (
        load_set("other.h5", process("other.h5", Recipe(reference="free.h5"))).history.speaker == 0
    )
    with h5py.File("other.sofa", "r+") as file:
        file.attrs["HistoryRecord"] = '{"speaker": '
    with pytest.warns(HrirWarning, match="is damaged"):
        assert load_set("other.sofa").history == History()


def test_released_files_have_a_history(tmp_path):
    def opened(name, *set_name):
        return load_set(shutil.copy(RELEASED / name, tmp_path), *set_name)

    phones = opened("format-1-additions/phones.h5").history
    assert (phones.speaker, phones.microphones, phones.room) == (0, 1, False)
    measured, newest = opened("format-1/head.h5", "measured"), opened("format-1/head.h5")
    assert (measured.history.speaker, measured.history.microphones) == (1, 1)
    assert newest.history.steps == tuple(newest.recipe["steps"]) != ()
    doubted = opened("format-1-turns/doubted.h5")
    assert doubted.history.doubts
    back = load_set(round_trip(doubted, "sofa", str(tmp_path / "a"))).history
    assert back.in_words() == doubted.history.in_words()
    assert [each.statement for each in back.doubts] == [d.statement for d in doubted.history.doubts]
