"""The live page in Chromium beside a run over JACK: its delay, and its cost to the run."""

import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hrir import Store, VirtualLab, measure
from hrir.capture.live_status import Status
from hrir.store.journal import Journal
from hrir.store.records import Take
from hrir.watch.file_poller import FilePoller
from tests.support import campaigns
from tests.support.bench import bench
from tests.support.watching import chromium, served

STOPS, MANY = 16, 3000
NOTE_CHANGES = """() => {
  window.seen = [];
  const note = () => picture.last && seen.push([picture.last.take, Date.now() / 1000]);
  new MutationObserver(note).observe(byId("live-map"), { childList: true });
}"""


def _measure(rig, name, saved_s):
    """Gives the mean time per position, and notes when each take reached the disk."""
    process = rig.start("measure", "campaign.toml", "-o", name)
    while process.poll() is None:
        for file in Journal.beside(rig.folder / name).folder.glob("[0-9]*.npz"):
            with suppress(FileNotFoundError):
                saved_s.setdefault(int(file.stem), file.stat().st_mtime)
        time.sleep(0.3)
    assert process.returncode == 0, process.communicate()[1]
    with Store(rig.folder / name) as store:
        return np.mean(np.diff(store.takes["time_s"]))


def _update_s(path):
    """The server's time for one new take, after `MANY` in the journal."""
    plan = campaigns.plan()
    measure(plan, path, lab=VirtualLab(plan))
    with Store(path) as store:
        row, response, header = (
            store.takes[:1].copy(),
            store.responses().responses[:1],
            store.header,
        )
    points = np.repeat(header.points[:1], MANY + 5)
    points["azimuth_deg"] = np.linspace(0.01, 359, len(points))
    journal, follower, times = Journal.beside(path), FilePoller(path), []
    journal.write_header(replace(header, points=points, labels=()))
    for at, point in enumerate(points):
        row["take"], row["azimuth_deg"] = 5 + at, point["azimuth_deg"]
        journal.write_take(Take(row, response))
        if at >= MANY - 1:
            began = time.perf_counter()
            follower.picture(Status("run", "", "moving", True, True, at, None, None, [], [], None))
            times.append(time.perf_counter() - began)
    return times[0], np.median(times[1:])


def _watched(rig, name):
    """The time per position with the page open, and each take's delay."""
    with served(rig.folder / name) as address, chromium() as browser:
        page, saved_s = browser.new_page(), {}
        page.goto(address)
        page.evaluate(NOTE_CHANGES)
        each_s = _measure(rig, name, saved_s)
        seen = page.evaluate("seen")
    # The last take is left out: the page does not read while the run closes the file.
    saved_s.pop(STOPS, None)
    return each_s, [min(at for take, at in seen if take >= n) - s for n, s in saved_s.items()]


def run():
    with tempfile.TemporaryDirectory() as name:
        with bench(Path(name), speed=20) as rig:
            axis = campaigns.TABLE | {"settle_s": 0.2, "speed_per_s": 20}
            grid = {"azimuth_deg": [5 * n for n in range(STOPS)]}
            rig.write(axis=[axis], sweep={"duration_s": 0.5}, grid=grid)
            # In this order, a steady change of the machine's load cancels.
            before_s = _measure(rig, "a.h5", {})
            times_s, delays = zip(_watched(rig, "b.h5"), _watched(rig, "c.h5"), strict=True)
            alone_s = np.mean([before_s, _measure(rig, "d.h5", {})])
        first_s, next_s = _update_s(Path(name) / "many.h5")
    watched_s, delays_s = np.mean(times_s), np.concatenate(delays)
    return {
        "from a saved take to the page, median (s)": np.median(delays_s),
        "from a saved take to the page, longest (s)": max(delays_s),
        "time per position, without the page (s)": alone_s,
        "time per position, with the page over without": watched_s / alone_s,
        f"{MANY:,} takes in the journal: the first reading (s)": first_s,
        f"{MANY:,} takes in the journal: each update (s)": next_s,
    }
