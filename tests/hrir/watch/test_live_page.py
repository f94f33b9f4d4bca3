"""The live page in Chromium, against running campaigns."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from hrir import Note, Started, Store, VirtualLab, load_campaign, make_plan, measure
from hrir.capture.control import Control, Stopped
from hrir.capture.events import Guidance, Warned, ignore
from hrir.capture.live_status import watchable
from tests.support import campaigns, needs
from tests.support.watching import chromium, running, served, until

pytestmark = pytest.mark.slow

MARKUP = "</script><img src=x onerror='window.ran=1'>{{ 1 }}"
RING = {"azimuth_deg": list(range(0, 360, 3))}
KILLABLE = f"""
import sys, hrir
from tests.support import campaigns, watching
plan = campaigns.plan(grid={RING})
hrir.measure(plan, sys.argv[1], lab=hrir.VirtualLab(plan), listener=watching.slowly)
"""
AT_A_TERMINAL = """
import sys, hrir
from hrir.cli import main, measuring

def virtual(*given, real=measuring._set_up):
    plan, hardware = real(*given)
    lab = hrir.VirtualLab(plan)
    lab.ask = hardware.ask
    return plan, lab

measuring._set_up = virtual
main(["measure", sys.argv[1], "-o", sys.argv[2]])
"""
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.fixture
def page(browser, path):
    """At a phone's size. Any console message, error or foreign request fails the test."""
    page, events = browser.new_page(viewport={"width": 360, "height": 700}), []
    with served(path) as address:
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{22}", address)
        own = address.partition("?")[0]
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(error))
        page.on("request", lambda sent: sent.url.startswith(own) or events.append(sent.url))
        page.goto(address)
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.evaluate("window.ran") is None
        page.close()
    assert events == []


def expect_no_run(page):
    expect(page.locator("#state")).to_have_text("No run is under way")
    for button in ("#pause", "#resume", "#stop", "#again"):
        expect(page.locator(button)).to_be_disabled()


def takes(path):
    with Store(path) as store:
        return store.takes


def test_the_buttons_steer_a_run_that_starts_after_the_page(page, path):
    expect(page.locator("#headline")).to_have_text("Waiting for a.h5")
    expect_no_run(page)
    ears = [{"name": MARKUP[:30], "input": 1}, {"name": "right", "input": 2}]
    with running(campaigns.plan(title=MARKUP, grid=RING, microphone=ears), path) as control:
        expect(page.locator("#live-map .good").nth(2)).to_be_attached()
        page.click("#pause")
        expect(page.locator("#state")).to_have_text("Paused")
        assert control.state == "paused"
        before = takes(path)
        expect(page.locator("#live-map .good")).to_have_count(len(before))
        expect(page.locator("#headline")).to_contain_text(f"running: {len(before)} of 120")
        expect(page.locator("#left")).to_have_text(re.compile(r"\d+ (s|min)"))
        assert page.inner_text("#title") == MARKUP
        peak, snr = before["peak_dbfs"][-1, 0], before["snr_db"][-1, 0]
        name, *levels = page.locator("#level-rows td").all_inner_texts()[:3]
        assert name == f"1: {MARKUP[:30]}"
        assert float(levels[0].replace("−", "-")) == pytest.approx(peak, abs=0.06)
        assert float(levels[1]) == pytest.approx(snr, abs=0.6)
        assert page.locator("#spectrum polyline").count() == 2

        page.evaluate("pick(places.findIndex((_, row) => picture.map.states[row] === 'good'))")
        expect(page.locator("#chosen")).to_have_text(re.compile("^Take"))
        number = int(re.search(r"\d+", page.inner_text("#chosen"))[0])
        page.click("#again")
        expect(page.locator("#repeats")).to_contain_text("Queued: azimuth")
        page.click("#resume")
        expect(page.locator("#chosen")).not_to_contain_text(f"Take {number}:")
        expect(page.locator("#repeats")).to_contain_text("Measured again: azimuth")
        page.click("#stop")
        expect_no_run(page)
        expect(page.locator("#headline")).to_contain_text("Partial")
    azimuths = takes(path)["azimuth_deg"].tolist()
    assert [az for az in set(azimuths) if azimuths.count(az) > 1] == [azimuths[number - 1]]
    assert {each.name for each in path.parent.iterdir()} == {"a.h5"}


def test_a_prompt_is_answered_once_by_a_double_tap(page, path):
    control, answered = Control(), []

    def ask_twice():
        for request in (MARKUP, "Set X to 90 degrees."):
            control.ask(lambda text: control.wait_for_answer(text, lambda: False), request)
            answered.append(request)

    with watchable(path, campaigns.plan(), control, ignore), ThreadPoolExecutor(1) as thread:
        asking = thread.submit(ask_twice)
        try:
            expect(page.locator("#request")).to_have_text(MARKUP)
            expect(page.locator("#state")).to_have_text("Waiting for you")
            box = page.locator("#done").bounding_box()
            assert box["height"] >= 60 and box["y"] + box["height"] < 700
            # The second tap lands at the worst moment: just as the next prompt appears.
            page.evaluate(
                """new MutationObserver(() => byId("done").click())
                .observe(byId("request"), { childList: true })"""
            )
            page.dblclick("#done")
            expect(page.locator("#request")).to_have_text("Set X to 90 degrees.")
            page.click("#stop")
            assert isinstance(asking.exception(60), Stopped)
        finally:
            control.stop()
        assert answered == [MARKUP]
        expect(page.locator("#prompt")).to_be_hidden()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="This system has no pseudo-terminals.")
def test_a_rig_is_moved_by_hand_from_the_page_and_stopped_at_a_prompt(page, path):
    campaign = campaigns.write(
        path.parent, controller={"table": {"driver": "manual", "port": None}}
    )
    keyboard, line = os.openpty()
    command = [sys.executable, "-c", AT_A_TERMINAL, campaign, path]
    with subprocess.Popen(command, stdin=line, cwd=needs.ROOT) as process:
        try:
            for answer in (lambda: page.click("#done"), lambda: os.write(keyboard, b"\n")):
                expect(page.locator("#done")).to_be_enabled()
                request = page.inner_text("#request")
                answer()
                expect(page.locator("#request")).not_to_have_text(request)
            expect(page.locator("#live-map .good")).to_have_count(2)
            page.click("#again")
            expect(page.locator("#repeats")).to_contain_text("Queued")
            page.click("#stop")
            assert process.wait(60) == 0
        finally:
            process.kill()
            os.close(keyboard)
            os.close(line)
    expect(page.locator("#repeats")).to_contain_text("Kept for the next run")
    before = takes(path)["azimuth_deg"].tolist()
    assert len(before) == 2
    plan = make_plan(load_campaign(campaign))
    lab = VirtualLab(plan)
    lab.ask = ignore
    measure(plan, path, lab=lab)
    assert sorted(takes(path)["azimuth_deg"]) == sorted([0, 90, 180, 270, before[-1]])
    expect(page.locator("#repeats")).to_contain_text("Measured again")


def test_no_other_button_slides_under_the_finger_that_answered(page, path):
    control = Control()
    with watchable(path, campaigns.plan(), control, ignore), ThreadPoolExecutor(1) as thread:
        thread.submit(control.wait_for_answer, "Turn it.", lambda: False)
        try:
            expect(page.locator("#done")).to_be_enabled()
            moved = page.evaluate(
                """() => {
                    const top = () => byId("stop").getBoundingClientRect().top, before = top();
                    byId("done").click();
                    run.prompt = null;
                    showRun();
                    return top() - before;
                }"""
            )
            assert moved == 0
            expect(page.locator("#prompt")).to_be_hidden()
        finally:
            control.stop()


def test_a_prompt_that_blocks_the_run_has_no_button(page, path):
    def blocking(request):
        expect(page.locator("#request")).to_have_text(request)
        expect(page.locator("#elsewhere")).to_have_text("Answer where the run was started.")
        expect(page.locator("#done")).to_be_hidden()

    control = Control()
    with watchable(path, campaigns.plan(), control, ignore):
        control.ask(blocking, "Set X to 90 degrees.")
        expect(page.locator("#prompt")).to_be_hidden()


@pytest.mark.parametrize("is_read", [False, True])
def test_a_repeat_that_the_file_does_not_keep_is_not_done(page, path, monkeypatch, is_read):
    plan, control = campaigns.plan(), Control()
    measure(plan, path, lab=VirtualLab(plan))
    if not is_read:
        monkeypatch.setattr("hrir.capture.live_status._Publisher._obey", lambda _: None)
    with watchable(path, plan, control, ignore) as tell:  # It ends as a killed run does.
        control.enter("preflight")
        tell(Started(4))
        expect(page.locator("#headline")).to_contain_text("running")
        with page.expect_response("**/again/*"):
            page.click("#again")
        expect(page.locator("#repeats")).to_contain_text("Queued" if is_read else "Not confirmed")
    expect(page.locator("#repeats")).to_contain_text("Not done: azimuth")


def test_the_page_picks_up_after_a_kill(page, path):
    with subprocess.Popen([sys.executable, "-c", KILLABLE, path], cwd=needs.ROOT) as process:
        try:
            expect(page.locator("#live-map .good").nth(1)).to_be_attached()
        finally:
            process.kill()
    expect_no_run(page)
    kept = len(takes(path))
    expect(page.locator("#headline")).to_contain_text(f"Partial: {kept} of 120")
    with running(campaigns.plan(grid=RING), path) as control:
        expect(page.locator("#live-map .good").nth(kept + 1)).to_be_attached()
        page.click("#pause")
        until(lambda: control.state == "paused")


@pytest.mark.parametrize("elevations", [[0], [0, 30]])
def test_a_tap_on_the_left_of_the_map_shows_the_left(page, path, elevations):
    speakers = [
        {"output": n + 1, "elevation_deg": e, "distance_m": 1.4} for n, e in enumerate(elevations)
    ]
    plan = campaigns.plan(speaker=speakers)
    measure(plan, path, lab=VirtualLab(plan))
    expect(page.locator("#headline")).to_contain_text("Complete")
    for across, azimuth in ((140, "90"), (260, "270")) if elevations[1:] else ((60, "90"),):
        page.click("#live-map", position={"x": across, "y": 165})
        expect(page.locator("#chosen")).to_have_text(re.compile(rf"^Take \d+: \D+{azimuth}\b"))


def test_a_rooms_plan_has_its_walls_around_the_places(page, path):
    plan = campaigns.plan(
        kind="room",
        room={"corners_m": [[-1, -3, -1], [3, 1, 1.5]]},
        microphone=[{"input": 1}],
        response={"length_s": 0.3},
        speaker=[{"output": 1, "position_m": [2, 0, 0]}],
        axis=[campaigns.TABLE | {"moves": "listener_x", "limits": [0, 2], "scale": 1000}],
        grid={"azimuth_deg": None, "x_m": [0]},
    )
    measure(plan, path, lab=VirtualLab(plan))
    expect(page.locator("#live-map .good")).to_have_count(1)
    box = "each => (({ x, y, width, height }) => [x, y, width, height])(each.getBBox())"
    left, top, width, height = page.locator("#live-map .walls").first.evaluate(box)
    x, y = (float(page.get_attribute("#live-map .good", name)) for name in ("cx", "cy"))
    assert [(x - left) / width, (y - top) / height] == pytest.approx([0.25, 0.75], abs=0.01)


def test_the_subject_is_told_which_way_to_move(page, path):
    def nose():
        page.wait_for_timeout(400)  # It glides.
        dot, goal = (page.locator(each).bounding_box() for each in ("#nose circle", ".goal"))
        sides = (("x", "width"), ("y", "height"))
        return [(2 * (dot[a] - goal[a]) + dot[b] - goal[b]) / goal[b] for a, b in sides]

    control = Control()
    with watchable(path, campaigns.plan(), control, ignore) as tell:
        control.guidance = Guidance("move", "Turn right", (10, 4, 0), (0.02, 0, 0), 2)
        expect(page.locator("#hint")).to_have_text("Turn right")
        box = page.locator("#hint").bounding_box()
        assert box["height"] > 40 and box["y"] + box["height"] < 700
        assert "10.0° left, 4.0° up" in page.inner_text("#pose")
        across, down = nose()
        assert -3 < across < -1 and down == pytest.approx(0.4 * across, abs=0.05)

        control.guidance = Guidance("hold", "Hold", (-1, 0, 0), None, 2)
        expect(page.locator("#head")).to_have_class("hold")
        assert nose() == pytest.approx([0.5, 0], abs=0.07)

        control.guidance = Guidance("silent", "", (float("nan"),) * 3, None, 2)
        expect(page.locator("#pose")).to_contain_text("The run waits for the tracker")
        expect(page.locator("#target")).to_be_hidden()

        tell(Note(MARKUP))
        tell(Warned(MARKUP))
        for part in ("#remarks", "#problems"):
            expect(page.locator(part)).to_have_text(MARKUP)
    expect(page.locator("#head")).to_be_hidden()
