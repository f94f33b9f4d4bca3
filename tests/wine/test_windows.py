"""hrir under Windows Python, from the command line. Results are judged on Linux."""

import json
import time
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

from hrir import Store, VirtualLab, load_set, measure
from rigs.emulators.grbl import GrblEmulator
from rigs.protocols import WallClock
from tests.support import campaigns, mysofa
from tests.support.pty import serve

pytestmark = pytest.mark.slow

MEASURE = ("measure", "campaign.toml", "-o", "głowa 1.h5")
SPEED_DEG_PER_S = 6


def saved_responses(windows):
    """Including those that are still in the journal."""
    if not (path := windows.folder / "głowa 1.h5").exists():
        return np.empty(0)
    with Store(path) as store:
        return store.responses().responses[:] if len(store.takes) else np.empty(0)


def test_the_demo_meets_its_figure_and_libmysofa_loads_its_export(windows):
    said = windows.run("demo", "pokaz ż", "--json")
    figures = json.JSONDecoder().raw_decode(said, said.index("{"))[0]
    assert figures["worst_band_error_db"] <= 0.5
    assert figures["worst_itd_error_s"] <= 10e-6
    folder = windows.folder / "pokaz ż"
    assert "194 of 194" in (folder / "demo.html").read_text("utf-8")
    assert len(mysofa.load(folder / "demo.sofa").samples) >= 194
    assert list(folder.glob(".*")) == []


def test_a_killed_run_keeps_its_takes_and_ends_as_an_unbroken_one_on_linux(windows, tmp_path):
    grid = {"azimuth_deg": list(range(0, 360, 3))}
    campaigns.write(windows.folder, grid=grid)
    path, journal = windows.folder / "głowa 1.h5", windows.folder / "głowa 1.h5.journal"
    windows.start(*MEASURE, "--simulate")
    windows.until(lambda: len(list(journal.glob("[!.]*"))) >= 6)
    windows.end("kill")
    kept = saved_responses(windows)
    assert 0 < len(kept) < 120

    windows.run(*MEASURE, "--simulate")
    assert not journal.exists()
    resumed = load_set(path).responses[:]
    assert {each.tobytes() for each in kept} <= {each.tobytes() for each in resumed}
    plan = campaigns.plan(grid=grid)
    measure(plan, tmp_path / "whole.h5", lab=VirtualLab(plan))
    whole = load_set(tmp_path / "whole.h5").responses[:]
    np.testing.assert_allclose(resumed, whole, atol=1e-5 * np.abs(whole).max())


class Table:
    """An emulated GRBL table, with a record of its true angle that other threads may read."""

    def __init__(self):
        settings = {100: 400, 110: 60 * SPEED_DEG_PER_S, 120: 200}
        self.board = GrblEmulator(WallClock(), settings=settings, resets_on_open=False)
        self.receive, self.connect = self.board.receive, self.board.connect
        self.record = [(time.time(), 0.0)]

    def poll(self):
        self.record.append((time.time(), self.board.truth("X")))
        return self.board.poll()

    def angle(self, time_s=None):
        """Now, or at a time since the epoch."""
        return self.record[-1][1] if time_s is None else np.interp(time_s, *np.array(self.record).T)


@contextmanager
def wired(windows, azimuths):
    """A campaign for a table on COM77, whose speaker and microphone are the ends of a cable."""
    table = Table()
    campaigns.write(
        windows.folder,
        kind="room",
        audio={
            "device": None,
            "input_device": "Sound Mapper MME",
            "output_device": "Sound Mapper MME",
            "loopback": {"output": 2, "input": 2},
            "buffer_s": 0.5,
        },
        response={"decay_s": 0.05},
        microphone=[{"input": 1}],
        speaker=[{"output": 1, "distance_m": 0.2}],
        controller={"table": {"driver": "grbl", "port": "COM77"}},
        axis=[campaigns.TABLE],
        grid={"azimuth_deg": azimuths},
        quality={"attempts": 20},  # A loaded machine causes dropouts.
    )
    link = windows.prefix / "dosdevices/com77"  # Wine gives low numbers to real ports.
    with serve(table) as port:
        link.unlink(missing_ok=True)
        link.symlink_to(port)
        try:
            yield table
        finally:
            windows.end("kill")
            link.unlink(missing_ok=True)


def assert_measured_truly(windows, table, azimuths):
    """Each response is a cable's, and was taken where the table truly stood as its label says."""
    with h5py.File(windows.folder / "głowa 1.h5") as file:
        measured = file["sets/measured"]
        responses, labelled = measured["responses"][:, 0], measured["points"]["yaw_deg"]
        times_s = file["takes/time_s"][:][measured["take_row"][:]]
    np.testing.assert_allclose(np.sort(-labelled), azimuths, atol=0.01)
    np.testing.assert_allclose(table.angle(times_s), labelled, atol=0.01)
    assert table.angle() == 0
    # A pulse that is limited to 21 of 24 kHz peaks at that fraction.
    assert not np.abs(responses).argmax(axis=1).any()
    np.testing.assert_allclose(responses[:, 0], 21 / 24, atol=0.05)


def test_a_campaign_over_a_com_port_and_an_audio_stream(windows, cables):
    with wired(windows, [0, 10, 20]) as table:
        windows.run(*MEASURE)
    assert_measured_truly(windows, table, [0, 10, 20])


def test_closing_the_console_stops_the_table_and_the_run_resumes_at_true_angles(windows, cables):
    with wired(windows, [0, 90]) as table:
        windows.start(*MEASURE)
        windows.until(lambda: table.angle() < -5 and saved_responses(windows).size)
        windows.end("close")
        time.sleep(1)
        stopped = table.angle()
        time.sleep(1)
        assert -90 < table.angle() == stopped, windows.said
        assert b"!" in table.board.received.rpartition(b"X-90")[2]  # GRBL's feed hold.
        assert "partial: 1 of 2" in windows.run("info", "głowa 1.h5")
        windows.run(*MEASURE)
    assert_measured_truly(windows, table, [0, 90])
