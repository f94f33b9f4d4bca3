import errno
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from hrir.capture.events import Saved
from hrir.capture.session import measure
from hrir.errors import AudioError, HrirError, HrirWarning, InputError
from hrir.simulation.error import errors_db
from hrir.simulation.lab import VirtualLab
from hrir.store.journal import Journal
from hrir.store.reader import Store
from hrir.system import quoted
from rigs.protocols import RigError
from tests.support import campaigns, faults, kills
from tests.support.faults import FaultyLab

SWEEP = {"duration_s": 0.3}
HOMING = {"table": {"driver": "grbl", "port": "x", "home": True}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def real(plan, fault=None, takes=()):
    """A virtual lab that the session treats as hardware, so that its table outlives a run."""
    lab = FaultyLab(plan, fault, takes)
    lab.simulated = False
    return lab


def half_done(path, **changes):
    plan = campaigns.plan(sweep=SWEEP, **changes)
    lab = real(plan, faults.unplugged, [3])
    with pytest.raises(AudioError):
        measure(plan, path, lab=lab)
    return plan, lab


def assert_right(path, lab, count=4):
    with Store(path) as store:
        assert len(store.takes) == count
        assert errors_db(store.responses(), lab.head).max() <= -65


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_kills_lose_nothing(tmp_path):
    assert kills.survive(tmp_path, 12, seed=0).total() == 12


@pytest.mark.slow
def test_an_unplugged_interface_costs_only_the_take_in_flight(path):
    plan, lab = half_done(path)
    measure(plan, path, lab=lab)
    assert lab.count == 5 + 3  # Two control takes on resuming, and one at the end.
    assert_right(path, lab)
    with Store(path) as store:
        assert [run["result"][:6] for run in store.header.runs] == ["failed", "finish"]


@pytest.mark.slow
def test_a_silent_controller_ends_the_run_within_its_deadline(path):
    plan = campaigns.plan(sweep=SWEEP)
    lab = real(plan)

    def cut_cable(event):
        if isinstance(event, Saved) and lab.count == 2:
            lab.emulators["table"].silent = True

    with pytest.raises(RigError):
        measure(plan, path, lab=lab, listener=cut_cable)
    assert lab.clock.now() < 60
    lab.emulators["table"].silent = False
    measure(plan, path, lab=lab)
    assert_right(path, lab)


@pytest.mark.slow
@pytest.mark.parametrize("seen", [True, False])
def test_a_reset_between_runs_is_never_guessed_away(path, seen):
    plan, lab = half_done(path)
    table = lab.emulators["table"]
    if seen:
        table.resets_on_open = True
    else:
        table.power_cycle()
    stands = table.truth("X")
    assert stands != 0
    for _ in range(2):
        with pytest.raises(RigError, match=r"no terminal.*--at-zero"):
            measure(plan, path, lab=lab)
    assert table.truth("X") == stands

    standing = lab.standing  # The operator turns the table back by hand.
    lab.ask = lambda request: setattr(
        lab, "standing", lambda: {"listener_yaw": standing()["listener_yaw"] - stands}
    )
    measure(plan, path, lab=lab)
    assert_right(path, lab)


def power_cut(samples, lab):
    lab.emulators["table"].power_cycle()
    return samples


@pytest.mark.slow
def test_a_reset_in_a_run_is_homed_away(path):
    plan = campaigns.plan(sweep=SWEEP, controller=HOMING)
    lab = real(plan, power_cut, [2])
    measure(plan, path, lab=lab)
    assert lab.emulators["table"].received.count(b"$H") == 2
    assert_right(path, lab)


def test_a_reset_in_a_run_that_cannot_home_stops_it_and_is_remembered(path):
    plan = campaigns.plan(sweep=SWEEP, grid={"azimuth_deg": [10, 20, 30]})
    lab = real(plan, power_cut, [2])
    for _ in range(2):
        with pytest.raises(RigError, match="zero mark"):
            measure(plan, path, lab=lab)
    assert_right(path, lab, 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sweep": SWEEP | {"level_dbfs": -12}}, "sweep.level_dbfs was -18.0, and is now -12.0"),
        ({"axis": [campaigns.TABLE | {"scale": -1}]}, r"axis\[1\].scale"),
        ({"microphone": [{"input": 2}, {"input": 1}]}, r"microphone\[1\].input"),
        ({"audio": {"loopback": None}}, "audio.loopback"),
        ({"grid": {"azimuth_deg": [0, 90]}}, "grid lacks 2"),
        ({"metadata": {"subject": "b c"}}, rf"`hrir label .+ {quoted('subject=b c')}`"),
    ],
)
def test_a_change_that_alters_the_measurement_is_refused(path, changes, words):
    _, lab = half_done(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        measure(campaigns.plan(**{"sweep": SWEEP} | changes), path, lab=lab)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_new_port_metadata_and_points_are_welcome(path):
    plan, lab = half_done(path, metadata={"subject": "a", "note": "x"})
    more = campaigns.plan(
        sweep=SWEEP,
        controller={"table": {"driver": "grbl", "port": "COM7"}},
        metadata={"subject": "a", "day": 2},
        grid={"azimuth_deg": [0, 45, 90, 180, 270]},
    )
    measure(more, path, lab=lab)
    assert_right(path, lab, 5)
    with Store(path) as store:
        assert store.header.metadata == {"subject": "a", "day": 2}
        assert store.responses().points["azimuth_deg"].tolist() == [0, 45, 90, 180, 270]
    with pytest.raises(InputError, match="do not mix"):
        measure(plan, path, lab=VirtualLab(plan))


@pytest.mark.slow
def test_a_running_campaign_can_be_read_but_not_written(hrir, tmp_path, path):
    campaign, seen = campaigns.write(tmp_path), []

    def look(event):
        if isinstance(event, Saved) and not seen:
            seen.append(hrir("info", path, "--json").json)
            assert "partial" in hrir("export", path, "-o", "a.sofa").err
            second = [sys.executable, "-m", "hrir", "measure", campaign, "-o", path, "--simulate"]
            refused = subprocess.run(second, capture_output=True, encoding="utf-8")
            assert (refused.returncode, "already writing" in refused.stderr) == (1, True)

    plan = campaigns.plan()
    assert measure(plan, path, lab=VirtualLab(plan), listener=look).measured == 4
    assert (seen[0]["partial"], seen[0]["measured"]) == (True, 1)


def test_disk_space_is_checked_before_the_first_move(path, monkeypatch):
    plan = campaigns.plan()
    lab = VirtualLab(plan)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2e6))
    with pytest.raises(HrirError, match="2 MB are free"):
        measure(plan, path, lab=lab)
    assert not lab.emulators["table"].received


@pytest.mark.slow
def test_a_full_disk_keeps_what_was_saved(path, monkeypatch):
    plan, save = campaigns.plan(sweep=SWEEP), np.savez
    lab = real(plan)

    def until_full(file, **arrays):
        if lab.count >= 3:
            file.write(b"PK half")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(file, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", until_full)
        with pytest.raises(HrirError, match=r"No space.*safe in a.h5.journal"):
            measure(plan, path, lab=lab)
    assert len(Journal.beside(path).numbers()) >= 1
    with Store(path) as store, pytest.warns(HrirWarning, match="partial"):
        store.warn_if_incomplete()

    moved = path.rename(path.with_name("b.h5"))
    with pytest.raises(InputError, match="moved or deleted"):
        measure(plan, path, lab=lab)
    moved.rename(path)
    measure(plan, path, lab=lab)
    assert_right(path, lab)
