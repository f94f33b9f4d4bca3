"""The session controller: one run of a campaign, from the checks to the closed file."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hrir.campaign.plan import Plan
from hrir.capture import headers
from hrir.capture.analysis import Analyst
from hrir.capture.controllers import open_rig
from hrir.capture.events import Listener, Note, Started, ignore
from hrir.capture.hardware import Hardware, Lab
from hrir.capture.loop import Loop
from hrir.capture.preflight import short_preflight
from hrir.capture.recorder import Recorder
from hrir.capture.rig_state import Whereabouts
from hrir.capture.signals import shielded
from hrir.capture.timekeeping import LOOPBACK
from hrir.dsp.chain import Chain
from hrir.errors import HrirError, InputError, warn
from hrir.files import PathLike, check_output
from hrir.store import redoing, writer
from hrir.store.journal import Journal
from hrir.store.reader import Store
from hrir.store.records import GOOD, Header, now, progress_of
from rigs.protocols import RigError


@dataclass(frozen=True)
class Summary:
    """The file after a run, counted in positions."""

    path: Path
    planned: int
    measured: int
    flagged: int
    missing: int
    failed_now: int = 0
    """Positions that stayed bad in this run, even if an earlier good take stands in for them."""


@dataclass(frozen=True, eq=False)
class _Work:
    header: Header
    rows: list[int]
    """The points to measure."""
    is_new: bool = True
    last_take: int = 0
    last_rig: Whereabouts | None = None
    redo: tuple[str, ...] = ()
    """The selectors that this run begins to measure again."""


def measure(
    plan: Plan,
    path: PathLike,
    *,
    lab: Lab | None = None,
    redo: Sequence[str] = (),
    at_zero: bool = False,
    force: bool = False,
    listener: Listener = ignore,
) -> Summary:
    """Measure what `path` still lacks of the plan, on `lab` or the real hardware.

    `redo` selects positions to measure again, such as ``"flagged"`` or ``"azimuth=90"``; one that
    was cut short goes on, whether it is given again or not.
    `at_zero` confirms that a controller which has reset stands on its zero mark. `force` starts
    afresh over an existing file. However the run ends, the outputs are silenced, the rig is
    stopped and every saved take is kept.
    """
    lab = lab or Hardware()
    path = check_output(path, force=True)
    writer.check_name(path)
    failed = 0
    with writer.locked(path):
        work = _find_work(plan, path, lab, redo, force)
        if work.rows:
            # A resumed run plays what the first one did, whose preflight measured the room.
            plan = replace(plan, stimulus=work.header.stimulus or plan.stimulus)
            own = path.stat().st_size + Journal.beside(path).size_bytes() if not work.is_new else 0
            # The journal and the file that is built from it exist side by side for a moment.
            writer.require_space(path, own + 2 * plan.file_bytes(work.rows), "The campaign")
            failed = _run(plan, path, lab, work, at_zero, listener)
        else:
            listener(Note("Nothing is left to measure."))
            with Store(path) as store:
                changed = store.header.campaign_text != work.header.campaign_text
            if changed or redoing.unfinished(work.header.runs):
                Journal.beside(path).write_header(redoing.finished(work.header))
            writer.absorb_journal(path)
        with Store(path) as store:
            return Summary(path, **store.counts, failed_now=failed)


def _find_work(plan: Plan, path: Path, lab: Lab, redo: Sequence[str], force: bool) -> _Work:
    fresh = headers.header_for(plan, lab)
    if not force:
        writer.check_journal(path)
    if force or not path.exists():
        if redo:
            raise InputError(f"This run starts {path} afresh, so there is nothing to --redo.")
        return _Work(fresh, list(range(len(plan.points))))
    with Store(path) as store:
        header = headers.continued(store.header, fresh, path)
        takes = store.takes
    progress = progress_of(header, takes)
    # Positions that stopped the last run were not bad in themselves: the set-up was.
    streak = progress.flagged > np.flatnonzero(takes["status"] == GOOD).max(initial=-1)
    if streak.sum() < plan.campaign.quality.stop_after:
        streak[:] = False
    wanted = ((progress.good < 0) & (progress.flagged < 0)) | streak
    wanted |= redoing.pending(header, takes)
    begun = tuple(s for s in redo if s not in redoing.unfinished(header.runs))
    for selector in begun:
        chosen = redoing.selected(header, takes, selector)
        if not chosen.any() and selector != "flagged":
            raise InputError(f"No position matches {selector!r}. `hrir plan --json` lists them.")
        wanted |= chosen
    known = [run["rig"] for run in header.runs if run.get("rig") is not None]
    last_take = int(takes["take"].max(initial=0))
    rows = np.flatnonzero(wanted).tolist()
    return _Work(header, rows, False, last_take, known[-1] if known else None, begun)


def _run(plan: Plan, path: Path, lab: Lab, work: _Work, at_zero: bool, listener: Listener) -> int:
    campaign, journal = plan.campaign, Journal.beside(path)
    # Closed from the inside out: first silence, then the rig, the take in flight and the file.
    with (
        shielded() as interruptible,
        ExitStack() as file_stack,
        ThreadPoolExecutor(1) as worker,
        ExitStack() as devices,
        interruptible(),
    ):
        rig_stack = devices.enter_context(ExitStack())
        audio = devices.enter_context(closing(lab.open_audio(plan)))
        rig = rig_stack.enter_context(open_rig(campaign, lab, listener, work.last_rig))
        recorder = Recorder(plan, audio, rig)
        preflight = short_preflight(plan, recorder, knows_room=not work.is_new)
        header = work.header
        if preflight.plan is not plan:
            plan, header = preflight.plan, headers.header_for(preflight.plan, lab)
            listener(Note(f"The room rings for {header.settings['response']['decay_s']:g} s."))
            writer.require_space(path, 2 * plan.file_bytes(), "The campaign")
        chain = Chain(plan.stimulus, campaign.sweep.inverse, campaign.audio.compensation)
        analyst = Analyst(plan, chain, preflight.findings)
        if (time_zero := analyst.timekeeper.time_zero) != LOOPBACK:
            listener(Note(f"With no loopback, time zero is estimated from the {time_zero}."))

        rig.bearings.reference(at_zero)
        facts = {"audio": dict(audio.description), "rig": rig.state.whereabouts}
        header = headers.with_run(header, **facts, **redoing.beginning(work.redo))
        if work.is_new:
            headers.create_file(path, header, plan.length)
        file_stack.enter_context(_journalled(path, header))
        rig.state.copy_to = journal.write_rig

        listener(Started(len(work.rows)))
        loop = Loop(plan, header, rig, recorder, analyst, journal, worker, listener, work.last_take)
        loop.run(plan.steps(work.rows))
        try:
            rig.park()
        except RigError as error:
            warn(f"All is measured, but the rig did not return to zero. {error}")
    return loop.given_up


@contextmanager
def _journalled(path: Path, header: Header) -> Iterator[None]:
    """Keep a journal for the block; afterwards record how the run ended and rebuild the file."""
    journal = Journal.beside(path)
    journal.write_rig(header.runs[-1]["rig"])  # First, or an older run's would pass for this one's.
    journal.write_header(header)

    def close(how: str) -> None:
        run = {**header.runs[-1], "ended": now(), "result": how, "rig": journal.rig()}
        ended = replace(header, runs=(*header.runs[:-1], run))
        journal.write_header(redoing.finished(ended) if how == "finished" else ended)
        writer.absorb_journal(path)

    try:
        try:
            yield
        except BaseException as error:
            # The first failure is the one to report, and the journal holds every take anyway.
            with suppress(OSError, HrirError):
                close("interrupted" if isinstance(error, KeyboardInterrupt) else f"failed: {error}")
            raise
        close("finished")
    except OSError as error:
        raise HrirError(
            f"Writing beside {path} failed: {error.strerror or error}. The takes so far are safe "
            f"in {journal.folder.name}. Mend the cause, then run the same command."
        ) from error
