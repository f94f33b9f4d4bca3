"""Every fault in every mode, in a fresh, a resumed and a redone run, and derived again."""

import shutil
from dataclasses import replace
from functools import cache

import pytest

import hrir
from tests.support import campaigns
from tests.support import fault_matrix as matrix
from tests.support.fault_matrix import FAULTS, MODES, BreakingLab

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hrir.HrirWarning")]
plan_of = cache(matrix.plan_of)
CELLS = [(m, f) for m in MODES for f in FAULTS if FAULTS[f].applies_to(plan_of(m))]


@pytest.fixture(scope="module")
def earlier_run(tmp_path_factory):
    @cache
    def made(mode, stop_after):
        path = tmp_path_factory.mktemp("earlier") / "a.h5"
        matrix.measure(BreakingLab(plan_of(mode)), path, stop_after)
        return path

    return made


@pytest.mark.parametrize("history", ["fresh", "resumed", "redone"])
@pytest.mark.parametrize(("mode", "fault"), CELLS)
def test_nothing_is_wrong_without_a_finding(tmp_path, earlier_run, mode, fault, history):
    plan, path, options = plan_of(mode), tmp_path / "a.h5", {}
    if history != "fresh":
        shutil.copy(earlier_run(mode, 2 if history == "resumed" else None), path)
    if history == "redone":
        options = {"redo": ["speaker=2..3" if mode == "headphones" else "az=40..170"]}
    # On resuming, a lasting fault is there from the first take on.
    lab = BreakingLab(plan, FAULTS[fault], share=0 if history == "resumed" else 0.4)
    matrix.measure(lab, path, **options)
    assert lab.is_broken

    healthy = BreakingLab(plan)
    assert matrix.silently_wrong(healthy, path) == []
    if mode != "headphones":
        hrir.process(path, hrir.Recipe(raw={}, name="again"))
        assert matrix.silently_wrong(healthy, path, "again") == []

    matrix.follow_the_advice(healthy, path)
    assert matrix.faults_left(healthy, path) == []
    if plan.turns:
        hrir.process(path, hrir.Recipe(raw={"azimuth_step_deg": 7}, name="finer"))
        assert matrix.errors_db(healthy, path, "finer").max() < matrix.WRONG_DB


def test_a_gain_that_makes_the_control_take_clip_is_still_found(tmp_path):
    class Converting(BreakingLab):
        def play_record(self, signals, frames):
            recording = super().play_record(signals, frames)
            return replace(recording, samples=recording.samples.clip(-1, 1))

    # The speaker faces the left ear in the oldest take, which alone is then loud enough to clip.
    first, path = campaigns.plan(grid={"azimuth_deg": [90]}), tmp_path / "a.h5"
    matrix.measure(BreakingLab(first), path)
    plan = campaigns.plan(grid={"azimuth_deg": [90, 240, 300]})
    matrix.measure(Converting(plan, matrix.Fault(gains=(7, 1)), share=0), path)
    assert matrix.silently_wrong(BreakingLab(plan), path) == []
    with hrir.Store(path) as store:
        assert store.header.runs[-1]["stopped_for"]
