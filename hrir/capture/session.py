"""One run of a campaign, from the preflight to the closed file."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hrir.campaign.plan import Plan
from hrir.capture import headers
from hrir.capture.control import Control, Stopped
from hrir.capture.engine import Engine
from hrir.capture.events import Event, EventHandler, Note, Started, Warned, ignore
from hrir.capture.hardware import Hardware, Lab
from hrir.capture.interrupts import shielded
from hrir.capture.live_status import clear, watchable
from hrir.capture.modes.base import Mode
from hrir.capture.modes.continuous import Continuous
from hrir.capture.modes.headphones import Headphones
from hrir.capture.modes.stepped import Stepped
from hrir.capture.motion.controllers import open_devices
from hrir.capture.motion.saved_state import RigRecord
from hrir.capture.quality.live_diagnosis import withdrawals
from hrir.capture.run import Run
from hrir.capture.run_record import STOPPED_FOR, RunRecord
from hrir.errors import HrirError, InputError, witnessing
from hrir.files import PathLike, check_output
from hrir.sets.findings import Finding, positions_of
from hrir.store import redoing, writer
from hrir.store.journal import Journal
from hrir.store.reader import Store
from hrir.store.records import GOOD, MEASURED, Header, now, progress_of
from hrir.system import kept_awake


@dataclass(frozen=True)
class Summary:
    """The state of the file after a run, in numbers of positions."""

    path: Path
    planned: int
    measured: int
    flagged: int
    missing: int
    failed_now: int = 0
    """Positions whose every attempt in this run was bad, even if they keep an earlier good take."""
    findings: tuple[Finding, ...] = ()
    """The findings on the measured set. A ``doubt`` means that some of it should be measured
    again."""


@dataclass(frozen=True, eq=False)
class _Work:
    """What a run has to do, as worked out from the file."""

    header: Header
    rows: list[int]
    """The points to measure."""
    is_new: bool = True
    last_take: int = 0
    last_rig: RigRecord | None = None
    redo: tuple[str, ...] = ()
    """The selectors that this run begins to measure again."""
    trusted: tuple[int, ...] = ()
    """The points that keep a good take which is not in doubt, oldest first."""


def measure(
    plan: Plan,
    path: PathLike,
    *,
    lab: Lab | None = None,
    redo: Sequence[str] = (),
    at_zero: bool = False,
    force: bool = False,
    listener: EventHandler = ignore,
    control: Control | None = None,
) -> Summary:
    """Run a campaign, or the part of it that its file still lacks.

    A preflight tries the set-up first. Each take is checked and saved as it is made. However the
    run ends, the outputs are silenced, the rig is stopped and every saved take is kept. If a
    control take shows that the set-up has changed, the run stops, and the summary says why.

    Parameters
    ----------
    plan : Plan
        From `make_plan`.
    path : path
        The HDF5 file. If it exists, the campaign in it is resumed.
    lab : Hardware or VirtualLab, optional
        Where to measure. By default the campaign's devices, with nobody to ask for help.
    redo : sequence of str
        Positions to measure again: ``"flagged"``, ``"doubted"``, ``"all"``, or like
        ``"az=80..100,el=0"`` or ``"label=A3"``. A redo that was cut short goes on, whether it is
        given again or not.
    at_zero : bool
        Confirms that a controller which has reset stands on its zero mark.
    force : bool
        Start afresh, and discard an existing file's takes.
    listener : callable
        Is given each `Started`, `Saved` and `Note`, in the calling thread.
    control : Control, optional
        To pause or stop the run.

    Returns
    -------
    Summary
        The file's `path`, and how many positions are `planned`, `measured`, `flagged` and
        `missing`, and the `findings`. Neither a flagged position nor a doubt is an error.

    Raises
    ------
    InputError
        The file holds another campaign or subject, or `redo` matches nothing.
    AudioError
        The interface failed, or the preflight found clipping or a dead channel.
    HrirError
        A controller or the disk failed, or too many positions in a row were flagged.

    Examples
    --------
    >>> hrir.write_template("sphere", "head.toml")
    >>> plan = hrir.make_plan(hrir.load_campaign("head.toml"))
    >>> hrir.measure(plan, "head.h5", lab=hrir.VirtualLab(plan)).measured
    17
    """
    lab = lab or Hardware()
    path = check_output(path, force=True)
    writer.check_name(path)
    failed: int | None = 0
    with writer.locked(path):
        work, record = _find_work(plan, path, lab, redo, force), RunRecord()
        if work.rows:
            # A resumed run plays what the first one did, whose preflight measured the room.
            plan = replace(plan, stimulus=work.header.stimulus or plan.stimulus)
            own = path.stat().st_size + Journal.beside(path).size_bytes() if not work.is_new else 0
            # The journal and the file that is built from it exist side by side for a moment.
            writer.require_space(path, own + 2 * plan.file_bytes(work.rows), "The campaign")
            control = control or Control()
            with (
                nullcontext() if lab.simulated else kept_awake(),
                watchable(path, plan, control, listener) as told,
                _reporting(told, record) as report,
            ):
                failed = _run(plan, path, lab, work, at_zero, report, control, record)
            if failed is None and work.is_new:
                return Summary(path, len(plan.points), 0, 0, len(plan.points))
        else:
            listener(Note("Nothing is left to measure."))
            with Store(path) as store:
                changed = store.header.campaign_text != work.header.campaign_text
                changed |= store.header.labels != work.header.labels
            if changed or redoing.unfinished(work.header.runs):
                Journal.beside(path).write_header(redoing.finished(work.header))
            writer.absorb_journal(path)
            clear(path)
        with Store(path) as store:
            findings = tuple(store.findings(MEASURED))
            for text in withdrawals(record, findings):
                listener(Warned(text))
            return Summary(path, **store.counts, failed_now=failed or 0, findings=findings)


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
        takes, redo = store.takes, redoing.expanded(store, [*redo, *redoing.postponed(header.runs)])
        doubted = redoing.expanded(store, ["doubted"])
    progress = progress_of(header, takes)
    # If a series of flagged positions stopped the last run, the set-up was at fault, so they are
    # measured again.
    streak = progress.flagged > np.flatnonzero(takes["status"] == GOOD).max(initial=-1)
    if streak.sum() < plan.campaign.quality.stop_after:
        streak[:] = False
    wanted = ((progress.good < 0) & (progress.flagged < 0)) | streak
    wanted |= redoing.pending(header, takes)
    # If a finding stopped a redo, the takes of that redo may be wrong too, so the same selector
    # starts it afresh.
    stopped = max((n for n, run in enumerate(header.runs) if STOPPED_FOR in run), default=-1)
    under_way = redoing.unfinished(header.runs[stopped + 1 :])
    begun = tuple(s for s in redo if s not in under_way)
    for selector in begun:
        chosen = redoing.selected(header, takes, selector)
        if not chosen.any() and selector != "flagged":
            raise InputError(f"No position matches {selector!r}. `hrir plan --json` lists them.")
        wanted |= chosen
    known = [run["rig"] for run in header.runs if run.get("rig") is not None]
    last_take = int(takes["take"].max(initial=0))
    rows = np.flatnonzero(wanted).tolist()
    stays = (progress.good >= 0) & ~wanted
    stays[stays] = takes["run"][progress.good[stays]] >= headers.first_comparable_run(header)
    # A doubt on the whole set does not mean that its takes disagree, so control takes can still use
    # them.
    for selector in set(doubted) - {"all"}:
        stays &= ~redoing.selected(header, takes, selector)
    trusted = tuple(sorted(np.flatnonzero(stays).tolist(), key=lambda row: progress.good[row]))
    return _Work(header, rows, False, last_take, known[-1] if known else None, begun, trusted)


@contextmanager
def _reporting(on_event: EventHandler, record: RunRecord) -> Iterator[EventHandler]:
    """Give an event handler that also reports warnings, as events in the caller's thread."""
    waiting: deque[str] = deque()

    def report(*events: Event) -> None:
        while waiting:
            on_event(Warned(waiting.popleft()))
        for event in events:
            on_event(event)

    def witness(text: str) -> None:
        waiting.append(text)
        record.warned(text)

    with witnessing(witness):
        yield report
    report()


def _run(
    plan: Plan,
    path: Path,
    lab: Lab,
    work: _Work,
    at_zero: bool,
    on_event: EventHandler,
    control: Control,
    record: RunRecord,
) -> int | None:
    """Preflight, takes and clean-up.

    Gives the number of positions that this run flagged, or None if it was stopped before it began.
    """
    # These close in reverse order: the outputs are silenced, the rig stops, the last take is saved,
    # and the file is closed.
    with (
        shielded() as interruptible,
        ExitStack() as file_stack,
        ThreadPoolExecutor(1) as worker,
        ExitStack() as devices,
        interruptible(),
    ):
        control.enter("preflight")
        file_stack.callback(control.enter, "idle")
        try:
            opened = open_devices(plan, lab, on_event, work.last_rig, control)
            rig, recorder = devices.enter_context(opened)
        finally:
            devices.callback(control.enter, "closing")
        run = Run(plan, work.header, path, lab, rig, recorder, control, on_event, record)
        run.last_take = work.last_take
        mode = _mode_of(run)
        try:
            mode.prepare(devices, at_zero, work.is_new)
        except Stopped:
            on_event(Note("Stopped before the first take."))
            return None
        facts = {"audio": dict(recorder.audio.description), "rig": rig.state.as_record}
        run.header = headers.with_run(run.header, **facts, **redoing.beginning(work.redo))
        if work.is_new:
            headers.create_file(path, run.header, run.plan.length)
        ending = file_stack.enter_context(_journalled(path, run.header, record))
        rig.state.copy_to = Journal.beside(path).write_rig
        engine = Engine(mode, worker, work.trusted)
        file_stack.callback(_keep_requests, run, engine)
        predicted_s = run.plan.run_s(work.rows)
        on_event(Started(len(work.rows), predicted_s if plan.turns else None, predicted_s))
        try:
            engine.measure(work.rows)
            mode.finish()
        except Stopped:
            ending["result"] = "stopped"
    return engine.flagged


def _mode_of(run: Run) -> Mode:
    if run.plan.campaign.traits.is_headphones:
        return Headphones(run)
    return Continuous(run) if run.plan.turns else Stepped(run)


def _keep_requests(run: Run, engine: Engine) -> None:
    """Store the operator's unfulfilled requests to repeat positions, for the next run."""
    planned = range(len(run.plan.points))
    if left := sorted(engine.requested.union(run.control.repeats()).intersection(planned)):
        places = positions_of(run.plan.points[left], run.header.kind)
        run.record.update(**redoing.postponing(places, run.header.kind))
        names = "; ".join(place["position"] for place in places)
        run.note(f"Not yet measured again: {names}. The same command does that.")


@contextmanager
def _journalled(path: Path, header: Header, record: RunRecord) -> Iterator[dict[str, str]]:
    """Keep a journal for the block; afterwards record how the run ended and rebuild the file.

    The block may change the ``result`` that it is given.
    """
    ending = {"result": "finished"}
    journal = Journal.beside(path)
    # Write this first, or an older run's rig state could be taken for this run's.
    journal.write_rig(header.runs[-1]["rig"])
    record.open(journal, header)

    def close(how: str) -> None:
        ended = record.close(ended=now(), result=how, rig=journal.rig())
        journal.write_header(redoing.finished(ended) if how == "finished" else ended)
        writer.absorb_journal(path)

    try:
        try:
            yield ending
        except BaseException as error:
            # The first failure is the one to report, and the journal holds every take anyway.
            with suppress(OSError, HrirError):
                close("interrupted" if isinstance(error, KeyboardInterrupt) else f"failed: {error}")
            raise
        close(ending["result"])
    except OSError as error:
        raise HrirError(
            f"Writing beside {path} failed: {error.strerror or error}. The takes so far are safe "
            f"in {journal.folder.name}. Mend the cause, then run the same command."
        ) from error
