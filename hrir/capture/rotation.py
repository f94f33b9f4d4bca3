"""A continuous campaign's run: turns with their still takes, and steps for what they leave."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.campaign.turns import Turn, Turns
from hrir.capture.events import Note, Saved
from hrir.capture.loop import Loop
from hrir.capture.passing import Pass, make_pass
from hrir.capture.run_record import RunRecord
from hrir.capture.timekeeping import LOOPBACK
from hrir.capture.turn_analysis import POOR_DB, Derived, derive
from hrir.dsp.clock import TimingError
from hrir.dsp.samples import decibels
from hrir.dsp.timing import onsets
from hrir.dsp.turning import JUDGED_HZ, Still
from hrir.errors import warn
from hrir.sets.findings import Finding, positions_of
from hrir.store.reader import Store
from hrir.store.records import GOOD, Take
from hrir.store.turns import TURNS, as_entry
from rigs.protocols import Clock, RigError

KIND = "rotation"
STEADIER = "Turn more slowly, mend the drive, or remove rotation.continuous and measure in steps"


@dataclass
class Rotation:
    """Measures by turning. Takes at rest go through `loop`, with all of its checks."""

    loop: Loop
    turns: Turns
    clock: Clock
    record: RunRecord
    _left: set[int] = field(default_factory=set)

    def run(self, rows: list[int]) -> bool:
        """Measure these points. Tells whether it was not stopped."""
        self._left = set(rows)
        for _ in range(self.loop.plan.campaign.quality.attempts):
            if not all(map(self._measure, self.turns.covering(self._left))):
                return False
        return self.loop.run(self.loop.plan.steps(sorted(self._left)), watching=False)

    def _measure(self, turn: Turn) -> bool:
        loop, rig, axis = self.loop, self.loop.rig, self.turns.pace.axis
        before, after = self.turns.at_rest(turn, float(rig.values()[axis]))
        if not (self._at_rest(turn, before) and loop.control.checkpoint(lambda: None)):
            return False
        loop.control.enter("moving")
        if loop.subject:
            loop.subject.moving()
        rig.move(turn.pose)
        if loop.subject:
            if not loop.subject.ready(turn.pose, lambda: None):
                return False
            loop.subject.moving()
        loop.listener(Note(f"Turning {self._words(turn)}, for {self.turns.seconds(turn):.0f} s."))
        loop.control.enter("recording")
        spool, time_s, made = loop.journal.spool, time.time(), None
        try:
            made = make_pass(loop.plan, turn, rig, loop.recorder, self.clock, spool)
            made = self._without_strays(turn, made)
        except RigError as error:
            rig.recover(error)
        # A stop has to wait for these, or the turn would be lost for want of them.
        with loop.control.held():
            if made and self._at_rest(turn, after):
                self._save(turn, made, time_s)
        return True

    def _without_strays(self, turn: Turn, made: Pass) -> Pass:
        """With the times at which a tracked head was out of tolerance among the faulty ones."""
        if not self.loop.subject:
            return made
        axis, rate = self.turns.pace.axis, self.loop.plan.stimulus.sample_rate_hz
        speed, zero_deg = made.line(turn.pose[axis], turn.end_deg)

        def axes_at(times_s: Floats) -> Floats:
            values = np.tile(turn.pose, (len(times_s), 1))
            angles_deg = zero_deg + speed * (times_s - made.origin_s)
            values[:, axis] = np.clip(angles_deg, turn.pose[axis], turn.end_deg)
            return values

        strayed_s = self.loop.subject.strayed_s(made.origin_s, axes_at) - made.origin_s
        # A tenth of a second is fine enough, and there may be thousands.
        strayed = np.unique(np.round(strayed_s, 1), axis=0) * rate
        return replace(made, faulty=np.vstack([made.faulty, strayed]))

    def _at_rest(self, turn: Turn, stops: list[int]) -> bool:
        at_rest = (self.turns.rows_at_rest(turn, [stop]) for stop in stops)
        steps = [step for rows in at_rest for step in self.loop.plan.steps(rows)]
        self._left -= {row for step in steps for row in step.rows}
        return self.loop.run(steps, watching=False)

    def _save(self, turn: Turn, made: Pass, time_s: float) -> None:
        loop, clock = self.loop, self.loop.recorder.clock
        try:
            done = derive(
                loop.plan, turn, made, self._stills(turn), clock.drift_ppm if clock else 0
            )
            why = "no still take lies in a usable part of it"
        except TimingError as error:
            done, why = None, str(error)
        rows = np.array(sorted(self._left.intersection(turn.rows.tolist())), int)
        slots = np.searchsorted(turn.speakers, self.turns.speaker_of[rows])
        covered = np.zeros(len(rows), bool)
        if done is None or not done.proofs:
            warn(f"The turn {self._words(turn)} could not be used: {why}.")
            return
        for slot in np.unique(slots).tolist():
            angles_deg = self.turns.angles_deg(rows[slots == slot])
            covered[slots == slot] = done.sweeps.covers(slot, angles_deg)
        if done.spoilt and not covered.all():
            loop.listener(Note(f"A disturbance has spoilt {(~covered).sum()} positions."))
        if not covered.any():
            return
        take = self._take(done, made, rows[covered], slots[covered], time_s)
        facts = {"time_s": time_s, "speakers": list(turn.speakers), "pose": turn.pose.tolist()}
        facts |= {"axis": self.turns.pace.axis, "error_db": round(done.error_db, 1)}
        facts["readings"] = made.readings.round(4).tolist()
        self.record.add(TURNS, as_entry(done.sweeps, done.marks, **facts))
        self.record.add("findings", self._finding(turn, done, take).plain() | {"until_s": time_s})
        loop.journal.write_take(take)
        self._left -= set(rows[covered].tolist())
        for row in take.rows:
            loop.listener(Saved(loop.header.describe(row), "good", "", float(row["snr_db"].min())))

    def _stills(self, turn: Turn) -> list[Still]:
        """This run's good takes at the turn's still positions."""
        rows = turn.rows[np.isin(self.turns.stop_of[turn.rows], turn.stills)]
        with Store(self.loop.examiner.path) as store:
            good = store.progress.good[rows]
            fresh = (good >= 0) & (store.takes["run"][good] == len(store.header.runs) - 1)
            responses = list(store.take_responses(good[fresh]).to_array()) if fresh.any() else []
        slots = np.searchsorted(turn.speakers, self.turns.speaker_of[rows[fresh]]).tolist()
        angles_deg = self.turns.angles_deg(rows[fresh]).tolist()
        return [Still(*each) for each in zip(slots, angles_deg, responses, strict=True)]

    def _take(self, done: Derived, made: Pass, points: Ints, slots: Ints, time_s: float) -> Take:
        loop, plan, rate = self.loop, self.loop.plan, self.loop.plan.stimulus.sample_rate_hz
        rows = loop.header.new_rows(plan.points[points])
        responses = np.empty((len(rows), len(plan.microphones), plan.length), np.float32)
        for slot in np.unique(slots).tolist():
            angles_deg = self.turns.angles_deg(points[slots == slot])
            responses[slots == slot] = done.sweeps.responses(
                slot, done.repeated[:, slot], angles_deg
            )
            rows["noise_db"][slots == slot] = decibels(done.noise(slot))
        loop.last_take += 1
        rows["take"], rows["slot"] = loop.last_take, np.arange(len(rows))
        rows["run"], rows["time_s"] = len(loop.header.runs) - 1, time_s
        rows["status"], rows["time_zero"] = GOOD, LOOPBACK
        rows["axes_wanted"] = plan.stops[plan.stop_of[points]]
        rows["latency_s"] = (done.marks.starts[0] - made.cycle.lead) / rate
        rows["drift_ppm"] = (np.median(np.diff(done.marks.starts)) / made.cycle.period - 1) * 1e6
        rows["snr_db"] = decibels(np.abs(responses).max(axis=-1)) - rows["noise_db"]
        heard = made.audio[:-1]
        rows["peak_dbfs"] = decibels(np.maximum(heard.max(axis=-1), -heard.min(axis=-1)))
        rows["arrival_s"] = onsets(responses, rate) / rate
        return Take(rows, responses, made.audio if plan.campaign.response.keep_recordings else None)

    def _finding(self, turn: Turn, done: Derived, take: Take) -> Finding:
        message = (
            f"The turn {self._words(turn)} has an error of {done.error_db:.0f} dB against "
            f"{done.proofs} still position{'s' * (done.proofs > 1)} that took no part in its fit."
        )
        if done.holds_hz < 0.97 * min(JUDGED_HZ[1], self.loop.plan.stimulus.excitation.stop_hz):
            message += (
                f" At {done.sweeps.speed_deg_per_s:.3g} deg/s it holds only up to "
                f"{done.holds_hz:.0f} Hz, with an error of {done.held_error_db:.0f} dB."
            )
        if not done.is_poor:
            return Finding(KIND, "note", message)
        message += (
            f" That is over {POOR_DB} dB: the speed was uneven, the motor loud, or the set-up "
            f"changed. {STEADIER}; then add `--redo doubted`."
        )
        return Finding(KIND, "doubt", message, positions_of(take.rows, self.loop.header.kind))

    def _words(self, turn: Turn) -> str:
        return f"from {turn.pose[self.turns.pace.axis]:.0f} to {turn.end_deg:.0f} deg"
