"""Random sequences of commands and mishaps on one rig, judged by its motor's true position."""

import itertools
import random
import warnings
import zlib
from collections import Counter
from contextlib import suppress

from hrir import Recipe, label, process
from hrir.capture.events import Saved
from hrir.errors import InputError
from hrir.store.reader import Store
from rigs.protocols import RigError
from tests.support.lasting import LastingLab

RIGS = list(itertools.product(("grbl", "marlin"), (False, True), (False, True)))
"""The driver, whether it homes, and whether it resets when opened."""
STEPS = 7
TOLERANCE_DEG = 0.05


class Sequence:
    def __init__(self, folder, seed):
        self.random, self.log, self.tally = random.Random(seed), [], Counter()
        driver, self.homes, resets = RIGS[seed % len(RIGS)]
        self.lab = LastingLab(folder, driver, self.homes, resets)
        self.zero = self.lab.plan.campaign.axis[0].offset
        """The motor's true position at the value 0, as the operator means it."""
        self.zeros, self.saved, self.seen = {}, Counter(), {}

    def run(self):
        steps = [self.measure] * 4 + [self.redo, self.jog, self.jog, self.rezero, self.other]
        steps += [self.power_cycle, self.power_cycle, self.process, self.label]
        for step in [self.measure, *self.random.choices(steps, k=STEPS - 1)]:
            self.log.append(step.__name__)
            step()
            self.lab.clock.sleep(self.random.choice([0.01, 5]))  # A killed move may still run.
            self.verify()
        self.log.append("finish")
        done = self.measure(calm=True)
        assert done.measured == done.planned
        self.verify()
        self.tally["good takes at their true angle"] = sum(map(len, self.seen.values()))
        return self.tally

    def attempt(self, command, mark, calm):
        """Run a command, perhaps with nobody there, and perhaps to a sudden end."""
        lab, dice = self.lab, self.random

        def ask(request):
            self.tally["requests for the zero mark"] += 1
            self.zero = mark
            lab.put_on_mark(request, mark)

        lab.ask = ask if calm or dice.random() < 0.7 else None
        how = None if calm else dice.choice([None, "kill", "kill", "interrupt"])
        start, ticks, way = lab.angle, lab.ticks + dice.randrange(1, 220), dice.uniform(0.5, 50)
        in_move = dice.random() < 0.4
        self.log.append((how, bool(lab.ask)))
        with lab.ending(
            how, lambda: abs(lab.angle - start) > way if in_move else lab.ticks >= ticks
        ) as ended:
            try:
                return command()
            except RigError as error:
                if lab.ask is None and "--at-zero" in str(error):
                    self.tally["refusals with no terminal"] += 1
                elif "halted" in str(error):  # Marlin, stopped while it homed.
                    lab.table.power_cycle()
                    return self.attempt(command, mark, calm)
                else:
                    raise
            finally:
                self.tally[f"{how}s"] += bool(ended)
        return None

    def measure(self, name="a.h5", calm=False, redo=()):
        def count(event):
            self.saved[name] += isinstance(event, Saved)

        if not (self.lab.folder / name).exists():
            self.zeros[name], redo = self.zero, ()
        return self.attempt(
            lambda: self.lab.measure(name, redo=redo, listener=count), self.zeros[name], calm
        )

    def redo(self):
        self.measure(redo=[self.random.choice(["all", "az=20..60"])])

    def other(self):
        self.measure("b.h5")

    def jog(self, calm=False, reach=60):
        way, amount = self.random.choice(["to", "by"]), self.random.randint(-reach, reach)
        with suppress(InputError):  # Beyond the limits.
            what = {"to" if calm else way: amount}
            value = self.attempt(lambda: self.lab.jog(**what), self.zero, calm)
            if value is not None:
                assert abs(self.lab.angle - self.zero - value) < TOLERANCE_DEG
                assert abs(value) <= 60

    def rezero(self):
        if self.homes or self.random.random() < 0.7:
            self.jog(calm=True, reach=10)
        self.attempt(lambda: self.lab.jog(zero=True), self.zero, calm=True)
        self.zero = self.lab.angle

    def power_cycle(self):
        self.lab.table.power_cycle()

    def process(self):
        with suppress(InputError):  # There is no file or take yet.
            process(self.lab.folder / "a.h5", Recipe(gain_db=1), force=True)

    def label(self):
        if (self.lab.folder / "a.h5").exists():
            label(self.lab.folder / "a.h5", {"comment": str(len(self.log))})

    def verify(self):
        for name, zero in self.zeros.items():
            takes = {}
            if (self.lab.folder / name).exists():
                with Store(self.lab.folder / name) as store:
                    for row in store.takes:
                        takes[row["take"]] = key = zlib.crc32(store.recording(row["take"]))
                        # Turning the head by +a puts the source at azimuth -a.
                        error = (self.lab.heard[key] - zero + row["azimuth_deg"] + 180) % 360 - 180
                        assert row["status"] == b"good"
                        assert abs(error) < TOLERANCE_DEG, f"A take is off by {error:g}°."
            assert len(takes) >= self.saved[name]
            assert takes.items() >= self.seen.get(name, {}).items()
            self.seen[name] = takes


def survive(folder, seed):
    """Asserts after every step; gives how often what happened."""
    sequence = Sequence(folder, seed)
    try:
        with warnings.catch_warnings(action="ignore"):
            return +sequence.run()
    except Exception as error:
        error.add_note(f"Seed {seed}, {RIGS[seed % len(RIGS)]}: {sequence.log}")
        raise
