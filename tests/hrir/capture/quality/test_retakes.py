"""Retake to improve, flag for harm."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

from hrir.audio.interface import Recording
from hrir.capture.events import Saved
from hrir.capture.headers import header_for
from hrir.capture.preflight.short import Baseline
from hrir.capture.quality.take_analysis import Analyst
from hrir.capture.session import measure
from hrir.dsp.clock.sample_clock import WanderError
from hrir.dsp.quality.band_noise import band_errors
from hrir.dsp.sweeps.chain import Chain
from hrir.errors import HrirError
from hrir.recordings.folder import ingest
from hrir.sofa.reading import read_sofa
from hrir.store.journal import Journal
from hrir.store.reader import Store
from tests.support import alarms, campaigns, faults, needs, rough
from tests.support.faults import FaultyLab

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")

SWEEP = {"duration_s": 0.6}
GRID = {"azimuth_deg": [0, 90, 180]}
ORDINARY = {"simulation": {"conditions": "ordinary"}, "sweep": {"duration_s": 1.0}}
RELEASED = {"response": {"decay_s": 0.02}}
ROOM = rough.merged(alarms.ROOM, {"sweep": {"duration_s": 1.0}})
TWO_SPEAKERS = rough.ARC | {"speaker": rough.ARC["speaker"][:2]}


def run(tmp_path, fault, takes, listener=lambda _: None, head=None, **changes):
    plan = campaigns.plan(**{"sweep": SWEEP, "grid": GRID} | changes)
    lab = FaultyLab(plan, fault, takes, head and read_sofa(needs.shared(head)))
    measure(plan, tmp_path / "a.h5", lab=lab, listener=listener)
    with Store(tmp_path / "a.h5") as store:
        return np.char.decode(store.takes["status"]).tolist(), np.char.decode(store.takes["reason"])


def soft_bangs(*sizes):
    return faults.in_turn(*(faults.bang(0.6, size) for size in sizes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "changes"),
    [
        ("ordinary", {}),
        ("ordinary arc", {}),
        ("ordinary", {"sweep": {"type": "pink"}}),
        ("live room, no cable", RELEASED),
        ("the living room from all sides", RELEASED | {"sweep": {"level_dbfs": -30}}),
        ("real room noise", {"head": "sofa/cipic_124.sofa"}),
        ("distant speech", {"head": "sofa/listen_1002.sofa"}),
        ("rattle", {}),
        ("all together", {"seed": 1}),
    ],
)
def test_usable_conditions_cost_no_retake(tmp_path, row, changes):
    assert alarms.retakes(tmp_path, row, 4, **changes)[1:] == ([], 0)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.3, 0.6, 0.8])
@pytest.mark.parametrize("fault", [faults.gap, lambda share: faults.slip(share, slice(0, 2))])
def test_a_first_takes_dropout_is_heard_in_an_ordinary_room(tmp_path, fault, share):
    one = {"grid": {"azimuth_deg": [90]}, "head": rough.KEMAR}
    statuses, reasons = run(tmp_path, fault(share), [1], **ORDINARY, **one)
    assert statuses == ["rejected", "good"]
    assert reasons[0].startswith("dropout: the sound breaks off")


@pytest.mark.slow
def test_a_slam_in_the_first_take_is_retaken(tmp_path):
    assert run(tmp_path, faults.bang(0.95, 0.05, 400), [1])[0] == ["rejected"] + ["good"] * 3


@pytest.mark.slow
def test_a_slam_is_retaken_among_overlapped_speakers(tmp_path):
    statuses, reasons = run(
        tmp_path,
        faults.bang(0.4, 0.02, 400),
        [1],
        **TWO_SPEAKERS,
        simulation={"conditions": "ordinary"},
        response={"decay_s": 0.15},
    )
    assert "rejected" in statuses[:2]
    assert statuses.count("good") == 6
    assert "quality.max_error_db" in "".join(reasons)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (faults.bang(0.4, 0.1, 400), "quality.max_error_db is 0.5"),
        (faults.gap(), "audio.buffer_s"),
        (faults.slip(0.5, slice(1, 2)), "audio.buffer_s"),
    ],
)
def test_harm_in_every_take_never_becomes_usual(tmp_path, fault, words):
    statuses, reasons = run(tmp_path, fault, range(99))
    assert statuses == ["rejected", "rejected", "flagged"] * 3
    assert all(words in reason for reason in reasons)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{"max_error_db": 20}, {"transients": False}])
def test_the_key_that_is_named_lifts_the_flag(tmp_path, limits):
    quality = limits | {"min_snr_db": 20}
    assert run(tmp_path, faults.bang(0.4, 0.1, 400), range(99), quality=quality)[0][-1] == "good"


@pytest.mark.slow
@pytest.mark.parametrize("fault", [faults.bang(0.5, 0.004), faults.tick(), faults.hiss])
def test_what_is_harmless_and_stays_becomes_usual(tmp_path, fault):
    grid = {"azimuth_deg": list(range(0, 360, 45))}
    statuses, _ = run(tmp_path, fault, range(2, 99), grid=grid)
    assert statuses.count("good") == 8
    assert 1 <= statuses.count("rejected") <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hz", "quality", "status"),
    [(40, {}, "good"), (40, {"min_snr_db": 45}, "flagged"), (400, {}, "flagged")],
)
def test_a_low_snr_is_harm_if_it_reaches_a_band_or_the_limit_was_set(tmp_path, hz, quality, status):
    def hum(x, lab):
        x[:2] += 0.15 * np.sin(2 * np.pi * hz * np.arange(x.shape[1]) / 48000)
        return x

    assert run(tmp_path, hum, range(99), quality=quality, grid={"azimuth_deg": 90})[0][-1] == status
    with Store(tmp_path / "a.h5") as store:
        assert store.takes["snr_db"].min() < 45


@pytest.mark.slow
def test_every_slam_in_a_quiet_lab_is_retaken(tmp_path):
    grid = {"azimuth_deg": list(range(0, 360, 45))}
    statuses, _ = run(tmp_path, faults.bang(0.9, 0.05, 400), [2, 5, 8, 11], grid=grid)
    assert [n for n, status in enumerate(statuses, 1) if status != "good"] == [2, 5, 8, 11]


@pytest.mark.slow
def test_a_bang_in_a_rooms_decay_is_harm(tmp_path):
    statuses, reasons = run(tmp_path, faults.bang(1.2, 0.02), [1, 2, 3], **ROOM)
    assert statuses[:4] == ["rejected", "rejected", "flagged", "good"]
    assert "decay" in reasons[2]


@pytest.mark.slow
@pytest.mark.parametrize("best", [0, 1, 2])
def test_the_best_attempt_is_kept(tmp_path, best):
    sizes, events = np.roll([0.002, 0.004, 0.008], best), []
    grid = {"azimuth_deg": [0, 60, 120, 180, 240]}
    lean = {"response": {"keep_recordings": False}}
    statuses, reasons = run(
        tmp_path, soft_bangs(*sizes), [5, 6, 7], events.append, grid=grid, **lean
    )
    assert statuses == ["good"] * 4 + np.roll(["good", "rejected", "rejected"], best).tolist()
    assert reasons[4 + best] == ""
    told = [event.status for event in events if isinstance(event, Saved)]
    assert told == ["good"] * 4 + ["rejected", "rejected", "good"]
    with Store(tmp_path / "a.h5") as store:
        assert 4 + best in store.progress.good
        assert [store.recording(n) is None for n in (5, 6, 7)] == [n == best for n in range(3)]


@pytest.mark.slow
def test_a_harmless_attempt_stands_in_for_harmed_ones(tmp_path):
    fault = faults.in_turn(faults.bang(0.5, 0.004), faults.dead, faults.clipping)
    assert run(tmp_path, fault, [2, 3, 4])[0] == ["good", "good", "rejected", "rejected", "good"]


@pytest.mark.slow
def test_a_failure_while_keeping_an_earlier_attempt_loses_nothing(tmp_path, monkeypatch):
    write = Journal.write_take

    def only_new(journal, take):
        if take.rows["take"][0] in journal.numbers():
            raise OSError("the disk is full")
        write(journal, take)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "write_take", only_new)
        with pytest.raises(HrirError, match="disk is full"):
            run(tmp_path, faults.in_turn(faults.tick(), faults.dead, faults.dead), [2, 3, 4])
    assert run(tmp_path, None, [])[0] == ["good"] + ["rejected"] * 3 + ["good"] * 2


def recorded(plan):
    """One take of the plan's first position, from the virtual lab."""
    signals = {1: plan.stimulus.speaker_signal()}
    if plan.campaign.audio.loopback:
        signals[4] = plan.stimulus.loopback_signal()
    lab = FaultyLab(plan, takes=())
    return lab.play_record(signals, plan.stimulus.frames() + 4800).samples, lab


@pytest.mark.slow
@pytest.mark.parametrize("changes", [rough.NO_CABLE, {"sweep": {"repeats": 4}}])
def test_the_tail_of_a_marker_or_a_repeat_is_no_bang(changes):
    plan = campaigns.plan(**rough.merged(ORDINARY, RELEASED, changes))
    analyst = Analyst(plan, Chain(plan.stimulus), Baseline(True, {}))
    rows = header_for(plan).new_rows(plan.points[:1])
    assert analyst.analyse(rows, Recording(recorded(plan)[0])).take.rows["reason"][0] == b""


@pytest.mark.parametrize("cutoff_hz", [1000, None])
def test_the_estimate_is_near_the_true_error(cutoff_hz):
    plan = campaigns.plan(**ORDINARY)
    (samples, lab), chain = recorded(plan), Chain(plan.stimulus)
    clock = chain.loopback_clock(samples[-1])
    true = chain.deconvolve(samples[:2], clock).responses(plan.length)
    edges, misses = np.round(20 * 2 ** (np.arange(20) / 3)).astype(int), []
    for share in np.linspace(0.3, 0.8, 11):
        spoilt = faults.bang(share, 0.05, cutoff_hz, swell=True)(samples.copy(), lab)
        done = chain.deconvolve(spoilt[:2], clock)
        responses = done.responses(plan.length)
        error, power = (
            np.add.reduceat(np.abs(np.fft.rfft(x, 4800)) ** 2, edges, axis=-1)[..., :-1]
            for x in (responses - true, true)
        )
        estimate = band_errors(done, responses)
        misses.append((estimate.noise / estimate.response).max() / (error / power).max())
    assert np.median(np.abs(10 * np.log10(misses))) < 5


@pytest.mark.parametrize(("wander_ppm", "harmed"), [(0, True), (25, False)])
def test_a_wandering_clock_has_no_implausible_drift(wander_ppm, harmed):
    plan = campaigns.plan(sweep=SWEEP)
    samples, _ = recorded(plan)
    chain = Chain(plan.stimulus)
    analyst, clock = Analyst(plan, chain, Baseline(True, {})), chain.loopback_clock(samples[-1])
    done = chain.deconvolve(samples[:2], clock)
    for drift_ppm in (35, 60):
        seen = replace(clock, drift_ppm=drift_ppm, wander_ppm=wander_ppm)
        rows = header_for(plan).new_rows(plan.points[:1])
        (harm,) = analyst.assess(rows, samples, seen, done, None, True).harm
    assert ("implausible drift" in (harm or "")) == harmed


def test_a_clock_that_cannot_be_followed_is_not_called_a_dropout():
    plan = campaigns.plan()
    analyst = Analyst(plan, Chain(plan.stimulus), Baseline(True, {}))
    rows = header_for(plan).new_rows(plan.points[:1])
    outcome = analyst.untimed(rows, np.ones((3, 9)), WanderError("too fast"))
    assert outcome.harm == ("wandering clock: too fast",)


@pytest.mark.slow
def test_recorded_files_are_flagged_for_harm_alone(tmp_path):
    plan = campaigns.plan(sweep=SWEEP, audio={"loopback": None}, grid={"azimuth_deg": [0, 1, 2, 3]})
    files = []
    for fault in (lambda x, _: x, faults.bang(0.5, 0.004), faults.tick(), faults.gap()):
        files.append(tmp_path / f"{len(files)}.wav")
        samples = fault(*recorded(plan))
        soundfile.write(files[-1], samples.T, 48000, "FLOAT")
    ingest(plan, files, plan.stimulus, tmp_path / "a.h5")
    with Store(tmp_path / "a.h5") as store:
        assert store.takes["status"].tolist() == [b"good"] * 3 + [b"flagged"]
        assert not any(store.takes["reason"][:3])
