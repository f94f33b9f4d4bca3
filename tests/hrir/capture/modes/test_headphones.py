"""Campaigns of headphones: seatings, leaks, exchanged sides, and what commands make of the file."""

import json
import multiprocessing
import os
from pathlib import Path

import numpy as np
import pytest

from hrir import (
    AudioError,
    Control,
    HrirError,
    InputError,
    Saved,
    Store,
    VirtualLab,
    check,
    load_set,
    measure,
)
from hrir.watch import content
from tests.support import campaigns, headphones

KEYS = {
    "kind": "headphones",
    "speaker": [{"output": 1}, {"output": 2}],
    "sweep": {"level_dbfs": None},
    "headphones": {"seatings": 3},
    **dict.fromkeys(("response", "controller", "axis", "grid")),
}


def plan(**changes):
    return campaigns.plan(**KEYS | changes)


def run(path, lab=None, leaks=None, **options):
    lab = lab or VirtualLab(plan())
    lab.headphones.leaks |= leaks or {}
    done = measure(lab.plan, path, lab=lab, **options)
    with Store(path) as store:
        rows = store.takes[["speaker", "status", "reason"]].tolist()
    return done, [(n, status.decode(), reason.decode().split(":")[0]) for n, status, reason in rows]


class Miswired(VirtualLab):
    """From the take `since` on, `mix` stands between the cups and the microphones."""

    mix, since, until = np.eye(2), 1, np.inf

    def responses(self, speaker):
        true = super().responses(speaker)
        return self.mix @ true if self.since <= self.headphones.take < self.until else true


@pytest.mark.slow
@pytest.mark.parametrize("loopback", [{"output": 4, "input": 3}, None])
def test_each_seating_is_the_true_one_and_is_asked_for(tmp_path, loopback):
    lab, asked = VirtualLab(plan(audio={"loopback": loopback})), []
    lab.ask = asked.append
    run(tmp_path / "p.h5", lab)
    assert [each[:14] for each in asked[1:]] == ["Seating 2 of 3", "Seating 3 of 3"]
    assert asked[0].startswith("Put the headphones on")
    found = headphones.magnitudes(load_set(tmp_path / "p.h5").responses, 48000)[..., 50:16000]
    for take in (1, 2, 3):
        lab.reseat(take)
        true = headphones.magnitudes([lab.responses(n)[n] for n in (0, 1)], 48000)[:, 50:16000]
        assert np.abs(20 * np.log10(found[take - 1] / true)).max() < 0.2
    assert np.ptp(20 * np.log10(found), axis=0).max() > 3


@pytest.mark.slow
def test_the_defaults_are_quiet_and_the_ramp_begins_lower(tmp_path):
    peaks = []

    class Listening(VirtualLab):
        def play_record(self, signals, frames):
            peaks.extend(np.abs(signals[n]).max() for n in (1, 2) if n in signals)
            assert not {1, 2} <= signals.keys()
            return super().play_record(signals, frames)

    run(tmp_path / "p.h5", Listening(plan(headphones={"seatings": 1})))
    assert 20 * np.log10([peaks[0], max(peaks)]) == pytest.approx([-60, -40], abs=0.01)
    assert len(plan(headphones=None).points) == 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leaks", "order"),
    [({2: (1,)}, [1, -2, 2, 3]), ({1: (0,)}, [-1, 1, 2, 3]), ({1: (0, 1)}, [-1, 2, 3, 1])],
)
def test_a_leaky_seating_is_rejected_and_measured_again(tmp_path, leaks, order):
    done, takes = run(tmp_path / "p.h5", leaks=leaks)
    assert takes == [(n, "good", "") if n > 0 else (-n, "rejected", "leak") for n in order]
    assert (done.measured, done.findings) == (3, ())


@pytest.mark.slow
def test_a_seating_that_keeps_leaking_is_flagged_unless_the_limit_allows_it(tmp_path):
    leaks = dict.fromkeys((2, 3, 4), (0,))
    done, takes = run(tmp_path / "p.h5", leaks=leaks)
    assert (done.measured, done.flagged, takes[3]) == (2, 1, (2, "flagged", "leak"))
    assert run(tmp_path / "p.h5", redo=["flagged"])[0].measured == 3
    lenient = VirtualLab(plan(headphones={"seatings": 3, "max_leak_db": 30}))
    done, takes = run(tmp_path / "q.h5", lenient, leaks)
    assert (len(takes), done.findings) == (3, ())


@pytest.mark.slow
@pytest.mark.parametrize("name", headphones.PUBLISHED)
def test_no_published_seating_is_refused(tmp_path, name):
    lab = VirtualLab(plan(headphones=None), load_set(headphones.published(name)))
    done, takes = run(tmp_path / "p.h5", lab)
    assert (takes, done.findings) == ([(n, "good", "") for n in range(1, 11)], ())


@pytest.mark.parametrize(
    ("mix", "words"),
    [
        ([[0, 1], [1, 0]], "Left and right exchanged"),
        ([[0, 5], [0.2, 0]], "Left and right exchanged"),
        ([[1, 1], [1, 1]], "Sides not apart"),
        ([[1, 0], [0, 0]], "The right side: No microphone hears"),
        ([[100, 0], [0, 1]], "The left side: Clipping"),
    ],
)
def test_faulty_wiring_stops_the_preflight(tmp_path, mix, words):
    lab = Miswired(plan())
    lab.mix = np.array(mix)
    with pytest.raises(AudioError, match=words):
        run(tmp_path / "p.h5", lab)
    assert not (tmp_path / "p.h5").exists()
    assert words in check(lab.plan, lab=lab).problems[0]


@pytest.mark.slow
def test_headphones_put_on_backwards_are_rejected(tmp_path):
    lab = Miswired(plan())
    lab.mix, lab.since, lab.until = np.eye(2)[::-1], 2, 3
    assert run(tmp_path / "p.h5", lab)[1][1:3] == [
        (2, "rejected", "left and right exchanged"),
        (2, "good", ""),
    ]


@pytest.mark.slow
def test_sides_of_opposite_polarity_get_a_note(tmp_path):
    lab = Miswired(plan(headphones={"seatings": 1}))
    lab.mix = np.diag([1, -1])
    assert [each.kind for each in run(tmp_path / "p.h5", lab)[0].findings] == ["polarity"]


def test_places_say_which_cup_is_which(tmp_path):
    speakers = [{"output": 1, "azimuth_deg": -90, "distance_m": 0.1}, {"output": 2}]
    lab = VirtualLab(plan(speaker=speakers, headphones={"seatings": 1}))
    assert np.abs(lab.responses(0)).max(axis=1).argmax() == 1
    assert run(tmp_path / "p.h5", lab)[0].measured == 1


def _killed(path):
    def die(event):
        if isinstance(event, Saved):
            os.kill(os.getpid(), 9)  # SIGKILL. Windows lacks the name, and makes 9 the exit code.

    run(path, leaks={1: (0, 1)}, listener=die)


@pytest.mark.slow
def test_a_killed_run_resumes_and_replaces_its_leaky_seating(tmp_path):
    child = multiprocessing.get_context("spawn").Process(target=_killed, args=[tmp_path / "p.h5"])
    child.start()
    child.join()
    assert abs(child.exitcode) == 9
    control = Control()
    stop = lambda event: isinstance(event, Saved) and control.stop()  # noqa: E731
    done, _ = run(tmp_path / "p.h5", control=control, listener=stop)
    assert [(each.kind, each.severity) for each in done.findings] == [("leak", "doubt")]
    done, takes = run(tmp_path / "p.h5", redo=["doubted"])
    assert ([n for n, *_ in takes], done.findings) == ([1, 2, 1, 3], ())
    more = VirtualLab(plan(headphones={"seatings": 4}))
    assert [n for n, *_ in run(tmp_path / "p.h5", more, redo=["seating=2"])[1][4:]] == [2, 4]


@pytest.mark.slow
def test_with_nobody_to_ask_a_run_measures_one_seating(tmp_path):
    class Unattended(VirtualLab):
        reseat = None

    assert [run(tmp_path / "p.h5", Unattended(plan()))[0].measured for _ in "12"] == [1, 2]
    with pytest.raises(HrirError, match=r"rejected \(leak.*no terminal"):
        run(tmp_path / "p.h5", Unattended(plan()), {1: (0,)})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"speaker": [{"output": 1}]}, r"two of \[\[speaker"),
        ({"microphone": [{"input": 1}]}, r"two of \[\[microphone"),
        ({"grid": {}}, r"\[grid\] has no use"),
        ({"sweep": {"overlap": True}}, "overlap has no use"),
        ({"sweep": {"start_hz": 300}}, "must cover"),
        ({"response": {"length_s": 0.005}}, "at least 0.02"),
        ({"kind": "hrir", "speaker": [{"output": 1, "distance_m": 1}]}, "has no use with kind"),
    ],
)
def test_campaigns_that_cannot_be_headphones(changes, words):
    with pytest.raises(InputError, match=words):
        plan(**changes)


@pytest.mark.slow
def test_every_command_works_or_says_why_not(hrir):
    campaigns.write(Path(), **KEYS)
    hrir("measure", "campaign.toml", "-o", "p.h5", "--simulate")
    assert "1 left, 2 right" in hrir("plan", "campaign.toml").out
    assert "Ready to measure" in hrir("check", "campaign.toml", "--simulate").out
    info = json.loads(hrir("info", "p.h5", "--json").out)
    assert (info["complete"], info["findings"], info["speakers"]) == (True, [], 2)
    hrir("report", "p.h5", "-o", "p.html")
    assert 'id="figure-seatings"' in Path("p.html").read_text("utf-8")
    with Store("p.h5") as store:
        page = content.of(store, running=False)
    assert (page["map"]["note"], page["last"]["name"]) == ("Seatings", "seating 3")
    hrir("export", "p.h5", "-o", "eq.wav", "--equaliser")
    hrir("process", "p.h5", "--rate", "44100")
    for words, *command in (
        ("neither a head's cues", "analyze", "p.h5"),
        ("does not apply to headphones", "process", "p.h5", "--diffuse-field"),
        ("no directions to render", "render", "p.h5", "eq.wav", "-o", "x.wav"),
        ("no directions or places", "export", "p.h5", "-o", "x.sofa", "--head-relative"),
        ("need no reference", "init", "reference", "--like", "campaign.toml"),
    ):
        assert words in hrir(*command, code=2).err


@pytest.mark.slow
def test_seatings_cannot_be_taken_away(hrir, tmp_path):
    text = 'kind = "headphones"\nmicrophone = [{ input = 1 }, { input = 2 }]\n'
    text += "speaker = [{ output = 1 }, { output = 2 }]\nheadphones.seatings = "
    command = "measure", "p.toml", "-o", "p.h5", "--simulate"
    (tmp_path / "p.toml").write_text(text + "3")
    hrir(*command)
    (tmp_path / "p.toml").write_text(text + "2")
    assert "has 3 seatings, and headphones.seatings is now 2" in hrir(*command, code=2).err
