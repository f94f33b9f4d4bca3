"""Killing a simulated campaign at random moments, and resuming it until it is done."""

import multiprocessing
import time
from collections import Counter

import h5py
import numpy as np

from hrir.capture.events import Saved
from hrir.capture.session import measure
from hrir.simulation.lab import VirtualLab
from hrir.store.reader import Store
from tests.support import campaigns

POSITIONS = 8


def _plan():
    return campaigns.plan(grid={"azimuth_deg": list(range(0, 360, 360 // POSITIONS))})


def _child(path, pipe):
    def tell(event):
        if isinstance(event, Saved):
            pipe.send(event.position)

    plan = _plan()
    pipe.send("ready")
    measure(plan, path, lab=VirtualLab(plan), listener=tell)


def survive(folder, kills, seed):
    """Asserts after every kill; gives how many fell in each phase."""
    plan, random, phases = _plan(), np.random.default_rng(seed), Counter()
    measure(plan, folder / "warm.h5", lab=VirtualLab(plan))
    began = time.perf_counter()
    measure(plan, folder / "whole.h5", lab=VirtualLab(plan))
    whole_s = time.perf_counter() - began
    with Store(folder / "whole.h5") as store:
        whole = store.responses().responses[:]

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "scipy.signal", "rigs.emulators.grbl"])
    path, saved = folder / "killed.h5", set()
    while phases.total() < kills or path.exists():
        ours, theirs = context.Pipe(duplex=False)
        child = context.Process(target=_child, args=(path, theirs))
        child.start()
        theirs.close()
        ours.recv()
        if phases.total() >= kills:
            child.join()
        elif len(saved) < POSITIONS and random.random() < 0.35:  # Aim at the closing.
            while len(saved) < POSITIONS and ours.poll(5) and child.is_alive():
                try:
                    saved.add(ours.recv())
                except EOFError:
                    break
            child.join(random.uniform(0, 0.15 * whole_s))
        else:
            child.join(random.uniform(0, whole_s))
        child.kill()
        child.join()
        try:
            while True:
                saved.add(ours.recv())
        except EOFError:
            pass

        assert child.exitcode in (0, -9)
        if not path.exists():
            assert not saved
            phases["before the first take"] += 1
            continue
        h5py.File(path).close()
        with Store(path) as store:
            data, takes = store.responses(), len(store.takes)
            assert len(saved) <= len(data) == takes
            rows = data.points["azimuth_deg"].astype(int) * POSITIONS // 360
            np.testing.assert_array_equal(data.responses[:], whole[rows])
        if child.exitcode:
            phases["closing" if takes == POSITIONS else "measuring"] += 1
        else:
            assert takes == POSITIONS
            assert [p.name for p in folder.glob("*killed*")] == ["killed.h5"]
            path.unlink()
            saved.clear()
    return phases
