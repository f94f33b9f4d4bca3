import threading
import time

import pytest

from hrir import HrirError, HrirWarning, Note, Saved, Store, VirtualLab, measure
from hrir.capture.control import Control
from hrir.capture.events import Warned
from rigs.protocols import RigError
from tests.support import campaigns, rough


@pytest.mark.slow
def test_a_stopped_run_keeps_its_takes_and_goes_on(tmp_path):
    plan, control, states = campaigns.plan(), Control(), []

    def listener(event):
        states.append(control.state)
        if isinstance(event, Saved):
            control.stop()

    path = tmp_path / "a.h5"
    done = measure(plan, path, lab=VirtualLab(plan), listener=listener, control=control)
    assert (done.measured, done.missing, control.state) == (2, 2, "idle")
    assert states[:2] == ["preflight", "moving"]
    assert measure(plan, path, lab=VirtualLab(plan), control=control).measured == 4
    with Store(path) as store:
        assert [run["result"] for run in store.header.runs] == ["stopped", "finished"]


@pytest.mark.slow
def test_a_paused_run_has_saved_all_and_does_nothing(tmp_path):
    plan, control, seen = campaigns.plan(), Control(), []
    lab = rough.Lab(plan)

    def operator():
        while control.state != "paused":
            time.sleep(0.01)
        before = lab.calls, lab.standing()
        time.sleep(0.3)
        with Store(tmp_path / "a.h5") as store:
            seen.extend([len(store.takes), before == (lab.calls, lab.standing())])
        control.resume()

    def listener(event):
        if isinstance(event, Saved) and not seen:
            control.pause()

    threading.Thread(target=operator, daemon=True).start()
    assert not measure(plan, tmp_path / "a.h5", lab=lab, listener=listener, control=control).missing
    assert seen == [2, True]


def test_a_late_answer_does_not_confirm_the_next_question():
    control, polls = Control(), []
    control.wait_for_answer("First.", lambda: control.answer(1))

    def confirmed():
        control.answer(1)
        polls.append(control.question.text)
        return len(polls) == 2

    control.wait_for_answer("Second.", confirmed)
    assert polls == ["Second."] * 2 and control.question is None


def test_the_working_clock_stands_still_in_a_pause(monkeypatch):
    control, readings = Control(), []
    for now_s, state in ((10, "preflight"), (12, "paused"), (50, "paused"), (70, "moving")):
        monkeypatch.setattr(time, "monotonic", lambda now_s=now_s: now_s)
        control.enter(state)
        readings.append(control.working_s())
    monkeypatch.setattr(time, "monotonic", lambda: 73)
    assert [*readings, control.working_s()] == [10, 12, 12, 12, 15]


@pytest.mark.slow
def test_a_warning_from_the_second_thread_is_an_event_in_the_first(tmp_path):
    plan, heard = campaigns.plan(**rough.NO_CABLE), []

    def listener(event):
        if isinstance(event, Warned):
            heard.append((isinstance(event, Note), threading.current_thread(), event.text))

    with pytest.warns(HrirWarning, match="latency jumped") as caught:
        measure(plan, tmp_path / "a.h5", lab=rough.Underrun(plan), listener=listener)
    assert heard == [(True, threading.current_thread(), str(caught[0].message))]


def test_a_rigs_failure_is_an_hrir_error_and_ends_the_run(tmp_path):
    plan, control = campaigns.plan(), Control()
    lab = VirtualLab(plan)
    lab.emulators["table"].silent = True
    with pytest.raises(HrirError) as caught:
        measure(plan, tmp_path / "a.h5", lab=lab, control=control)
    assert isinstance(caught.value, RigError) and control.state == "idle"
