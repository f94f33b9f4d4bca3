"""The run's side of `hrir watch`."""

import errno
from pathlib import Path

import pytest

from hrir import Note, Started, VirtualLab, files, measure
from hrir.capture import live_status as remote
from hrir.capture.control import Control
from hrir.capture.events import ignore
from tests.support import campaigns
from tests.support.watching import until


def test_only_requests_for_this_run_and_its_positions_are_obeyed(tmp_path):
    path, plan, control = tmp_path / "a.h5", campaigns.plan(), Control()
    with remote.watchable(path, plan, Control(), ignore):
        earlier = until(lambda: remote.read_status(path)).run
    with remote.watchable(path, plan, control, ignore) as tell:
        control.enter("preflight")
        tell(Started(4))
        run = until(lambda: remote.read_status(path)).run
        remote.request(path, earlier, "stop")
        for position in (4, -1, 3):
            remote.request(path, run, "again", position)
        remote.request(path, run, "pause")
        until(lambda: remote.read_status(path).state == "pausing")
        assert control.repeats() == [3]
    assert remote.read_status(path) is None
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("states", "in_time"), [([], True), (["closing"], False), (["closing", "idle"], False)]
)
def test_a_repeat_after_a_stop_is_confirmed_only_if_the_run_will_see_it(tmp_path, states, in_time):
    path, control = tmp_path / "a.h5", Control()
    with remote.watchable(path, campaigns.plan(), control, ignore) as tell:
        control.enter("preflight")
        tell(Started(4))
        run = until(lambda: (s := remote.read_status(path)) and s.started and s).run
        remote.request(path, run, "stop")
        until(lambda: control.stopping)
        for state in states:
            control.enter(state)
        ticket = remote.request(path, run, "again", 2)
        until(lambda: not list(tmp_path.glob(f"*/{ticket}")))
        tell(Note("Read."))
        status = until(lambda: (s := remote.read_status(path)) and s.notes and s)
        assert (status.accepted, control.repeats()) == (([ticket], [2]) if in_time else ([], []))


def test_a_continuous_run_counts_down(tmp_path):
    path, control = tmp_path / "a.h5", Control()
    with remote.watchable(path, campaigns.plan(), control, ignore) as tell:
        control.enter("preflight")
        tell(Started(4, 100))
        status = until(
            lambda: (s := remote.read_status(path)) and s.started and s.left_s < 100 and s
        )
        assert status.left_s > 0 and status.can_repeat


def test_the_status_comes_back_after_a_full_disk(tmp_path, monkeypatch):
    path, failures = tmp_path / "a.h5", []

    def full(*_):
        failures.append(1)
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(Path, "write_text", full)
    with remote.watchable(path, campaigns.plan(), Control(), ignore):
        until(lambda: len(failures) > 1)
        monkeypatch.undo()
        assert until(lambda: remote.read_status(path)).state == "preflight"


@pytest.mark.slow
def test_a_run_that_cannot_publish_measures_all(tmp_path):
    (tmp_path / ".a.h5.watch").write_text("in the way")
    plan = campaigns.plan()
    assert measure(plan, tmp_path / "a.h5", lab=VirtualLab(plan)).measured == 4


def test_a_rename_waits_for_a_reader_as_on_windows(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, Path.replace

    def locked(*paths):
        if refusals:
            raise refusals.pop()
        return replace(*paths)

    monkeypatch.setattr(files, "_RENAME_WAITS_S", (0, 0))
    monkeypatch.setattr(Path, "replace", locked)
    with files.replacing(tmp_path / "a") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "a").read_text() == "new"


@pytest.mark.slow
def test_a_run_with_nothing_left_removes_a_killed_runs_folder(hrir, tmp_path):
    command = "measure", campaigns.write(tmp_path), "-o", "a.h5", "--simulate"
    hrir(*command)
    (tmp_path / ".a.h5.watch").mkdir()
    hrir(*command)
    assert not (tmp_path / ".a.h5.watch").exists()
