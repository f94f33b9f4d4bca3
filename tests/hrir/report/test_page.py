"""The report as a browser shows it."""

import base64
import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread
from playwright.sync_api import sync_playwright
from scipy import signal

from hrir.report.page import write_report
from hrir.report.page_parts import response_browser
from hrir.sets.response_set import Receiver
from tests.support import fields, needs

pytestmark = pytest.mark.filterwarnings("ignore::hrir.errors.HrirWarning")
MARKUP = "</script><script>window.ran=1</script><img src=x onerror='window.ran=1'><!-- {{ 1 }} $^$"


@pytest.fixture(scope="module")
def browser():
    program = needs.program("chromium")
    with sync_playwright() as playwright:
        arguments = ["--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=program, args=arguments)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a file's report. Any console message, error or further request fails the test."""
    page, events = browser.new_page(viewport={"width": 1200, "height": 1200}), []
    output = tmp_path / "report.html"
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error))
    own = ("data:", output.as_uri())
    page.on("request", lambda request: request.url.startswith(own) or events.append(request.url))

    def go(source):
        page.goto(write_report(source, output).as_uri())
        return page

    yield go
    page.close()
    assert events == []


def embedded(page, selector):
    return io.BytesIO(base64.b64decode(page.get_attribute(selector, "src").partition(",")[2]))


def click(page, across, down):
    box = page.locator("#map").bounding_box()
    page.click("#map", position={"x": across * box["width"], "y": down * box["height"]})
    return " ".join(page.inner_text("#chosen").split())


def drawn(page, chart):
    """Each line's pixels, as (points, 2)."""
    lines = (each.get_attribute("points") for each in page.locator(f"{chart} polyline").all())
    return [np.array(re.split("[ ,]", line), float).reshape(-1, 2) for line in lines]


def fits(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    return page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
def test_a_click_on_a_dot_shows_that_direction(visit, stored, head):
    snr_db = np.full((len(head), 2), 60.0)
    snr_db[(head.points["azimuth_deg"] == 60) & (head.points["elevation_deg"] == 30)] = 90
    page = visit(stored(replace(head, snr_db=snr_db)))
    picture = imread(embedded(page, "#map img"))[..., :3]
    height, width, _ = picture.shape
    green = np.abs(picture[: height * 2 // 3] - (0.44, 0.81, 0.34)).max(axis=-1) < 0.03
    down, across = np.argwhere(green).mean(axis=0) / (height, width)
    assert across < 0.5
    assert click(page, across, down).endswith("azimuth 60°, elevation 30°, 1.5 m")
    marker, box = (page.locator(name).bounding_box() for name in ("#marker", "#map"))
    centre = [marker[side] + 10 - box[side] for side in "xy"]
    assert centre == pytest.approx([across * box["width"], down * box["height"]], abs=1.5)
    assert "1: left, SNR 90 dB" in page.inner_text("#legend")
    left, right = (line[line[:, 1].argmin()] for line in drawn(page, "#trace"))
    assert (left < right).all()  # Earlier, and higher up.
    left, right = drawn(page, "#spectrum")
    assert (left[-40:, 1] < right[-40:, 1]).all()
    page.keyboard.press("ArrowLeft")
    assert "azimuth 75°, elevation 30°" in page.inner_text("#chosen")
    assert fits(page)


@pytest.mark.slow
def test_a_click_on_a_lone_ring_shows_that_direction_and_its_label(visit, stored, sphere):
    ring = sphere([(az, 0, 1.5) for az in range(0, 360, 90)])
    page = visit(stored(replace(ring, labels=("", MARKUP, "", "右"))))
    assert click(page, 0.15, 0.4) == f"Position 2: {MARKUP} (azimuth 90°, elevation 0°, 1.5 m)"
    assert page.evaluate("[window.ran, document.scripts.length]") == [None, 2]
    assert click(page, 0.5, 0.7) == "Position 3: azimuth 180°, elevation 0°, 1.5 m"
    assert click(page, 0.85, 0.4).startswith("Position 4: 右 (azimuth 270°")


@pytest.mark.slow
def test_the_orbit_plays_quietly_and_goes_left_first(visit, stored, head):
    page = visit(stored(head))
    page.wait_for_function("() => document.querySelector('audio').duration > 5.9")
    sound, rate = soundfile.read(embedded(page, "audio"))
    assert 20 * np.log10(np.abs(sound).max()) == pytest.approx(-18, abs=0.1)
    for start_s, sign in ((1, 1), (4, -1)):
        left, right = sound[start_s * rate :][:rate].std(axis=0)
        assert sign * 20 * np.log10(left / right) > 3


@pytest.mark.slow
def test_users_text_stays_text(visit, campaign):
    microphones = [{"name": MARKUP[:50], "input": 1}, {"name": "右", "input": 2}]
    metadata = {"subject": MARKUP + "x" * 200}
    page = visit(
        campaign(
            "a&amp;b.h5", takes=(2, 3, 4), title=MARKUP, microphone=microphones, metadata=metadata
        )
    )
    assert page.title() == page.inner_text("h1") == MARKUP
    assert MARKUP[:50] in page.inner_text("#legend") and MARKUP in page.inner_text("#set-up")
    assert "'a&amp;b.h5' --simulate --redo flagged" in page.inner_text("#command")
    assert page.evaluate("[window.ran, document.scripts.length]") == [None, 2]
    assert page.locator("main > *").first.get_attribute("id") == "verdict"
    for name in ("snr", "drift", "latency", "distortion"):
        assert page.locator(f"#figure-{name} img").evaluate("image => image.naturalWidth") > 0
    assert fits(page)


@pytest.mark.slow
def test_a_room_has_a_floor_plan_to_click_and_its_parameters(visit, stored, room):
    page = visit(stored(room))
    assert click(page, 0.1, 0.7).endswith("x 0, y 1, z 0 m")
    assert click(page, 0.7, 0.1).endswith("x 1, y 0, z 0 m")
    assert page.inner_text("#key-figures div").startswith("Reverberation time\n0.4")
    band, _, _, t30_s, *_ = page.locator("#parameters tr").last.inner_text().split()
    assert (band, float(t30_s)) == ("4000", pytest.approx(0.4, abs=0.02))
    assert page.locator("audio").count() == 0 and page.locator("#figure-decay").count() == 1
    assert fits(page)


REDDEST_MS = """([across, down]) => {
  const [plan, frame] = ["", " rect"].map((part) =>
    document.querySelector(`#field-plan${part}`).getBoundingClientRect());
  const [x, y] = [frame.x - plan.x + across * frame.width, frame.y - plan.y + down * frame.height];
  const pen = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  const [slider, greens] = [document.getElementById("field-step"), []];
  for (let step = 0; step < slider.max; step += 3) {
    slider.value = step;
    slider.dispatchEvent(new Event("input"));
    pen.drawImage(document.getElementById("field-paint"), -x, -y);
    const time_ms = parseFloat(document.getElementById("field-at").textContent);
    greens.push([pen.getImageData(0, 0, 1, 1).data[1], time_ms]);
  }
  return greens.sort((a, b) => a[0] - b[0])[0][1];
}"""
"""When the wavefront passes a spot, given in shares of the plan's frame."""


@pytest.mark.slow
def test_the_reader_chooses_a_maps_figure_band_and_speaker(visit, stored):
    stands, times_s = [(0, 0, 1), (0, 2, 1), (2, 0, 1)] * 2, [0.3, 0.4, 0.5, 0.6, 0.6, 0.6]
    data = fields.seats(times_s, stands, speaker=[1, 1, 1, 2, 2, 2], labels=("", MARKUP, "") * 2)
    data.responses[5] = 0
    page = visit(stored(data))
    page.select_option("#field-figure", label="T30 (s)")
    page.select_option("#field-band", label="2 kHz octave")
    assert page.inner_text("#field-title") == "T30 (s), 2 kHz octave"
    box = page.locator("#field-paint").bounding_box()
    page.click("#field-paint", position={"x": 70, "y": box["height"] - 40})
    assert page.inner_text("#field-value").startswith(f"Position 2, {MARKUP} (x 0.00, y 2.00")
    assert page.inner_text("#field-value").endswith(": 0.40") and page.is_hidden("#field-withheld")
    page.select_option("#field-source", label="Speaker 2 of 2")
    assert page.inner_text("#field-title") == "T30 (s), 2 kHz octave"
    page.click("#field-paint", position={"x": box["width"] - 20, "y": 10})
    assert page.inner_text("#field-value").endswith(": withheld")
    assert page.inner_text("#field-withheld") == "Withheld: 1 of 3"
    assert "Wavefront" not in page.inner_text("#field-figure")
    row = page.locator("#single-numbers tr", has_text="T30").inner_text().split()
    assert row[2:7] == ["0.48", "0.13", "0.30", "0.60", "1"]
    assert page.evaluate("window.ran") is None and fits(page)


@pytest.mark.slow
def test_the_wavefront_crosses_a_dense_grid_from_the_speakers_side(visit, stored):
    stands = fields.lattice(np.arange(1, 15) / 5, np.arange(1, 15) / 5)
    delays = np.linalg.norm(stands - (2.9, 2.9, 1.2), axis=1) / 343 * fields.RATE
    responses = np.eye(2000)[delays.round().astype(int) + 40, None]
    walls = {"room_corners_m": [[0, 0, 0], [3, 3, 2.5]]}
    page = visit(stored(fields.placed(responses, stands, (2.9, 2.9, 1.2), metadata=walls)))
    assert page.locator("#field-plan .walls").count() == 2
    page.select_option("#field-figure", label="Wavefront")
    reddest = [page.evaluate(REDDEST_MS, spot) for spot in ([0.2, 0.2], [0.8, 0.8])]
    assert reddest[1] - reddest[0] == pytest.approx(1000 * 0.6 * 3.24 * 2**0.5 / 343, abs=1)
    page.fill("#field-step", "0")
    page.click("#field-play")
    page.wait_for_function("() => document.getElementById('field-step').value > 2")
    page.select_option("#field-figure", label="Pressure (dB)")
    assert page.inner_text("#field-title") == "Pressure (dB), 16 Hz" and fits(page)


@pytest.mark.slow
def test_maps_that_the_page_has_no_room_for_are_named(visit, stored, monkeypatch):
    monkeypatch.setattr("hrir.report.page_parts.field_data.FIGURES_BYTES", 1700)
    data = fields.seats([0.3] * 4, [(0, 0, 1), (0, 0, 2)] * 2, speaker=[1, 1, 2, 2])
    page = visit(stored(data))
    assert "leaves out 2 of the 4" in page.inner_text("#maps")
    assert page.locator("#field-source option").count() == 2


def test_every_distance_and_microphone_can_be_reached(visit, stored, sphere):
    data = sphere([(0, 0, 0.5), (0, 0, 1.5)])
    receivers = tuple(Receiver(f"m{k}", (0, 0, k)) for k in range(1, 33))
    responses = np.tile(data.responses, (1, 16, 1))
    responses[0, 31] = np.nan
    page = visit(stored(replace(data, responses=responses, receivers=receivers)))
    page.select_option("#here", label="azimuth 0°, elevation 0°, 0.5 m")
    page.select_option("#microphones", label="29 to 32")
    assert page.inner_text("#chosen").startswith("Position 1:")
    assert "32: m32, silent or not a number" in page.inner_text("#legend")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cipic_124", "fabian_ctf"])
def test_published_files_get_a_report(visit, name):
    page = visit(needs.shared(f"sofa/{name}.sofa"))
    assert "from elsewhere" in page.inner_text("#verdict")
    assert ("right ear's position first" in page.inner_text("#verdict")) == (name == "cipic_124")
    assert len(drawn(page, "#spectrum")) > 0 and fits(page)


def test_report_replaces_only_when_forced_and_never_its_input(hrir, stored, sphere):
    path = stored(sphere([(0, 0, 1)]))
    assert hrir("report", path, "-o", "a.html").out == "a.html\n"
    assert "--force" in hrir("report", path, "-o", "a.html", code=2).err
    assert "also an input" in hrir("report", path, "-o", path, "--force", code=2).err


@pytest.mark.slow
def test_a_tight_budget_shortens_the_waveform_but_not_the_spectrum(head, monkeypatch):
    monkeypatch.setattr(response_browser, "BUDGET_BYTES", 40_000)
    echo = np.zeros(512)
    echo[[20, 400]] = 1, 0.5  # The echo lies beyond the part of the waveform that is kept.
    data = replace(head, responses=np.tile(echo, (len(head), 2, 1)))
    packed = response_browser.pack(data, np.zeros((len(head), 2)), 0)
    assert len(json.dumps(packed)) < 1.4 * 40_000
    assert packed["steps"] < 380 and len(packed["numbers"]) < len(head)
    hz = np.array(packed["frequencies_hz"])
    top_db = np.frombuffer(base64.b64decode(packed["scalars"]), "<f4")[2]
    steps = np.frombuffer(base64.b64decode(packed["spectra"]), np.uint8)[: len(hz)]
    shown_db = top_db - steps * packed["spectrum_step_db"]
    bands = hz[:, None] * 2 ** np.linspace(-1 / 48, 1 / 48, 101)
    power = np.abs(signal.freqz(echo, worN=bands.ravel(), fs=48000)[1]) ** 2
    true_db = 10 * np.log10(power.reshape(bands.shape).mean(axis=1))
    assert np.ptp(true_db) > 8 and np.abs(shown_db - true_db).max() < 0.5
