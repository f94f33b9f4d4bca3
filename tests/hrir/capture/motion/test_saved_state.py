import signal
import sys

import numpy as np
import pytest

from hrir import Recipe, find, label, process
from hrir.capture.motion.jog import jog
from hrir.capture.motion.saved_state import STATE_FILE
from hrir.capture.session import measure
from hrir.errors import HrirWarning, InputError
from hrir.simulation.lab import VirtualLab
from hrir.store.reader import Store
from rigs.protocols import RigError
from tests.support import campaigns
from tests.support.campaigns import TABLE
from tests.support.lasting import LastingLab

pytestmark = pytest.mark.filterwarnings("ignore::hrir.HrirWarning")
boards = pytest.mark.parametrize("driver", ["grbl", "marlin"])
MANUAL = {"table": {"driver": "manual"}}


@boards
@pytest.mark.parametrize("home", [False, True])
def test_a_zero_and_the_limits_outlast_resets(tmp_path, driver, home):
    lab = LastingLab(tmp_path, driver, home, resets=True)
    lab.jog(to=20)
    zero = lab.angle
    assert lab.jog(zero=True) == 0
    for what, value in [({"to": 0}, 0), ({"to": 0}, 0), ({"by": 25}, 25), ({"by": 25}, 50)]:
        assert (lab.jog(**what), lab.angle - zero) == pytest.approx((value, value), abs=0.01)
    with pytest.raises(InputError, match="75 deg is outside"):
        lab.jog(by=25)
    assert lab.angle - zero == pytest.approx(50, abs=0.01)


@boards
@pytest.mark.parametrize("how", ["kill", "interrupt"])
def test_nothing_is_guessed_after_a_broken_move(tmp_path, driver, how):
    lab = LastingLab(tmp_path, driver, resets=True, offset=0)
    with lab.ending(how, lambda: lab.angle > 20):
        lab.jog(to=60)
    if (driver, how) == ("grbl", "interrupt"):  # It brakes, and keeps its count.
        assert lab.jog() == pytest.approx(lab.angle, abs=0.01)
        return
    for what in ({}, {"to": 0}):
        with pytest.raises(RigError, match="--at-zero"):
            lab.jog(**what)
    lab.turn_by_hand(0)
    assert (lab.jog(to=10, at_zero=True), lab.angle) == pytest.approx((10, 10), abs=0.01)


@boards
@pytest.mark.parametrize("at_zero", [False, True])
@pytest.mark.parametrize("killed", [False, True], ids=["never homed", "killed in a move"])
def test_a_step_from_an_unknown_place_is_refused(tmp_path, driver, killed, at_zero):
    lab = LastingLab(tmp_path, driver, home=True, resets=True)
    if killed:
        lab.jog(to=-50)
        with lab.ending("kill", lambda: lab.angle > -130):
            lab.jog(to=50)
    lab.table.power_cycle()
    before = lab.angle
    with pytest.raises(RigError, match=r"no place to count from.*--home"):
        lab.jog(by=10, at_zero=at_zero)
    lab.clock.sleep(5)
    assert lab.angle == before
    lab.jog(to=20)
    assert (lab.jog(by=10, at_zero=at_zero), lab.angle) == pytest.approx((30, -110), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("state_file", [True, False])
def test_a_killed_run_is_remembered_after_its_journal(tmp_path, state_file):
    lab = LastingLab(tmp_path, offset=0)
    with lab.ending("kill", lambda: lab.angle < -30 and (tmp_path / "a.h5").exists()):
        lab.measure()
    lab.table.power_cycle()
    label(tmp_path / "a.h5", {"comment": "killed"})
    process(tmp_path / "a.h5", Recipe(gain_db=1))
    assert not (tmp_path / "a.h5.journal").exists()
    if not state_file:
        (tmp_path / STATE_FILE).unlink()
    with pytest.raises(RigError, match="--at-zero"):
        lab.measure()


def test_a_locked_board_is_an_error_until_it_is_homed(hrir, tmp_path):
    table = {"driver": "grbl", "port": "x", "home": True}
    campaign = campaigns.write(tmp_path, controller={"table": table})
    assert "--home" in hrir("jog", campaign, "--simulate", code=1).err
    assert hrir("jog", campaign, "--simulate", "--at-zero", "--to", -9).out.split()[-1] == "-9"
    assert [path.name for path in tmp_path.iterdir()] == ["campaign.toml"]


def test_a_campaign_with_no_file_writes_no_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = campaigns.plan()
    lab = VirtualLab(plan)
    lab.simulated, lab.emulators["table"].resets_on_open = False, True
    for _ in range(2):
        jog(plan.campaign, to=30, lab=lab)
    assert (lab.emulators["table"].truth("X"), list(tmp_path.iterdir())) == (30, [])


@pytest.mark.slow
@pytest.mark.parametrize("spoil", ["damage", "folder"])
def test_a_useless_state_file_refuses_no_work(tmp_path, spoil):
    lab, state = LastingLab(tmp_path), tmp_path / STATE_FILE
    lab.measure()
    lab.jog(to=0)
    lab.measure(redo=["all"])
    state.unlink()
    state.write_text('{"x": {"X": [') if spoil == "damage" else state.mkdir()
    with pytest.warns(HrirWarning, match=STATE_FILE):
        assert lab.measure(redo=["all"]).measured == 4


@pytest.mark.slow
@pytest.mark.parametrize("how", ["kill", "interrupt"])
@pytest.mark.parametrize("again", [(), ("all",)])
def test_a_broken_redo_goes_on(tmp_path, how, again):
    lab, path = LastingLab(tmp_path, home=True), tmp_path / "a.h5"
    lab.measure()
    with lab.ending(how, (tmp_path / "a.h5.journal/00000006.npz").exists):
        lab.measure(redo=["all"])
    label(path, {"comment": "half"})
    assert [entry.state for entry in find(tmp_path)] == ["partial"]
    with Store(path) as store, pytest.warns(HrirWarning, match="yet to reach 2"):
        store.warn_if_incomplete()
        assert (store.counts["missing"], len(store.responses())) == (2, 4)
    for redo, takes in ((again, 8), ((), 8), (["all"], 12)):
        assert lab.measure(redo=redo).measured == 4
        with Store(path) as store:
            assert len(store.takes) == takes


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGHUP")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_no_signal_cuts_the_clean_up_short(tmp_path, name):
    arm = TABLE | {"controller": "arm", "moves": "speaker_elevation", "limits": [-90, 90]}
    plan = campaigns.plan(
        controller={"arm": {"driver": "grbl", "port": "y"}},
        axis=[TABLE, arm],
        grid={"azimuth_deg": 90, "elevation_deg": 80},
    )
    lab, number, sent = VirtualLab(plan), getattr(signal, name), []
    sleep = lab.clock.sleep

    def pester(seconds):
        sleep(seconds)
        if lab.standing()["speaker_elevation"] > 10:
            sent.append(number)
            signal.raise_signal(number)

    lab.clock.sleep, handler = pester, signal.signal(number, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            measure(plan, tmp_path / "a.h5", lab=lab)
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, handler)
    sleep(60)
    assert len(sent) > 10
    assert max(map(abs, lab.standing().values())) < 15
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]


@pytest.mark.slow
def test_a_take_waits_until_the_rig_has_settled(tmp_path):
    plan, waits = campaigns.plan(controller=MANUAL, axis=[TABLE | {"settle_s": 7}]), []
    lab, arrivals = VirtualLab(plan), [0.0]
    finish, play = lab.emulators["table"].finish_move, lab.play_record
    lab.emulators["table"].finish_move = lambda s: (finish(s), arrivals.append(lab.clock.now()))[0]
    lab.play_record = lambda *take: (waits.append(lab.clock.now() - arrivals[-1]), play(*take))[1]
    measure(plan, tmp_path / "a.h5", lab=lab)
    assert waits[-4:] == pytest.approx([7] * 4)


def falling_short(plan, by):
    lab = VirtualLab(plan)
    start = lab.emulators["table"].start_move
    lab.emulators["table"].start_move = lambda targets: start({"X": targets["X"] + by})
    return lab


@pytest.mark.slow
def test_the_read_back_is_judged_and_recorded(tmp_path):
    plan = campaigns.plan(controller=MANUAL, grid={"azimuth_deg": [30, 90]})
    with pytest.raises(RigError, match=r"beyond the tolerance of 0\.25"):
        jog(plan.campaign, to=30, lab=falling_short(plan, 0.3))
    measure(plan, tmp_path / "a.h5", lab=falling_short(plan, 0.2))
    with Store(tmp_path / "a.h5") as store:
        assert np.sort(store.takes["source_reported"][:, 0]) == pytest.approx([29.8, 89.8])
