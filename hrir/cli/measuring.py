"""Commands that run a rig, real or virtual."""

from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hrir.cli import console
from hrir.cli.console import CampaignFile, Force, Json, Output

if TYPE_CHECKING:
    from hrir.campaign.plan import Plan
    from hrir.capture.hardware import Lab
    from hrir.capture.preflight.full import Checked
    from hrir.capture.session import Summary
    from hrir.cli.progress import SessionDisplay

Simulate = Annotated[bool, typer.Option("--simulate", help="Use the virtual lab, not hardware.")]
Head = Annotated[
    Path | None, typer.Option(help="Simulate the head in this SOFA file, in place of a sphere.")
]
AtZero = Annotated[
    bool, typer.Option("--at-zero", help="Confirm that a reset controller is on its zero mark.")
]


def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="For the results.")] = Path("demo"),
    head: Head = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Go from sweep to report with a simulated head and room."""
    from hrir.cli.progress import SessionDisplay
    from hrir.demo import run_demo

    with SessionDisplay() as display:
        done = run_demo(folder, head, force=force, listener=display)
    text = (
        f"Measured {done.positions} positions in a live, noisy room. Against the true head, the "
        f"worst third octave from 200 Hz to 16 kHz is off by {done.median_band_error_db:.2f} dB "
        f"in the median response and {done.worst_band_error_db:.2f} dB in the worst, and the ITD "
        f"by {done.worst_itd_error_s * 1e6:.0f} µs at most.\n"
    )
    console.result(asdict(done), as_json, text + "\n".join(map(str, done.files)))


def check(
    campaign: CampaignFile,
    simulate: Simulate = False,
    head: Head = None,
    at_zero: AtZero = False,
    as_json: Json = False,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE.zip", help="Gather a bug report, also if the check fails."),
    ] = None,
    force: Force = False,
) -> None:
    """Test levels, wiring and a quarter turn before a campaign."""
    from hrir.capture.preflight import full as preflight
    from hrir.cli.progress import SessionDisplay
    from hrir.report.bugs.archive import BugReport

    report, inputs = BugReport(), [campaign, *([head] if head else [])]
    try:
        with (
            report.gathering(save, force, *inputs) if save else nullcontext(),
            SessionDisplay() as display,
        ):
            plan, lab = _set_up(campaign, simulate, head, display)
            report.plan = plan
            done = report.result = preflight.check(plan, lab=lab, at_zero=at_zero, listener=display)
    finally:
        if report.saved:
            console.note(
                f"Saved {save} for a bug report. Names, paths and serial numbers are left out, "
                "but its recordings hold whatever was said in the room: look before you share it."
            )
    rows = [
        [
            "Speaker",
            "Microphone",
            "Peak",
            "Headroom",
            "Noise",
            "SNR",
            "THD",
            "Arrival",
            "Latency",
            "Drift",
        ],
        ["", "", "dBFS", "dB", "dBFS", "dB", "dB", "ms", "ms", "ppm"],
    ]
    for path in done.paths:
        levels = (path.peak_dbfs, path.headroom_db, path.noise_dbfs, path.snr_db, path.thd_db)
        times = [f"{1000 * seconds:.2f}" for seconds in (path.arrival_s, path.latency_s)]
        drift = "-" if path.drift_ppm is None else f"{path.drift_ppm:.2f}"
        rows.append(
            [str(path.speaker), path.microphone, *(f"{v:.0f}" for v in levels), *times, drift]
        )
    lines = [
        console.table(rows),
        *_room_lines(done),
        f"Advice: level_dbfs = {done.advised_level_dbfs:g}, "
        f"and duration_s = {done.advised_duration_s:g} or more.",
        f"Quarter turn: {done.turn}",
        *([f"Tracker: {done.tracker}"] if done.tracker else []),
        *_rotation_lines(done),
        *(f"Note: {note}" for note in done.notes),
        *([f"Problem: {problem}" for problem in done.problems] or ["Ready to measure."]),
    ]
    console.result({"ok": not done.problems, **asdict(done)}, as_json, "\n".join(lines))
    raise typer.Exit(1 if done.problems else 0)


def _rotation_lines(done: "Checked") -> list[str]:
    if not (trial := done.rotation):
        return []
    found = f"the motor raises the noise by {max(trial.motor_noise_db, 0):.0f} dB"
    if trial.error_db is not None:
        found += f", and the error against still takes is {trial.error_db:.0f} dB"
    return [f"Trial turn: {found}. {trial.advice}"]


def _room_lines(done: "Checked") -> list[str]:
    if not done.paths:
        return []
    rows = [["SNR in dB at", *(f"{hz} Hz" for hz in done.paths[0].octave_snr_db)]]
    for path in done.paths:
        levels = (f"{db:.0f}" for db in path.octave_snr_db.values())
        rows.append([f"{path.speaker}, {path.microphone}", *levels])
    usable = "{:g} to {:g} Hz".format(*done.usable_hz) if done.usable_hz else "none"
    room = [f"The room rings for {done.decay_s:.2g} s."] if done.decay_s else []
    return ["", console.table(rows), "", f"Usable band: {usable}.", *room]


def measure(
    campaign: CampaignFile,
    output: Output,
    simulate: Simulate = False,
    head: Head = None,
    redo: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHICH", help="Measure again: flagged, doubted, all, or e.g. az=80..100,el=0."
        ),
    ] = None,
    at_zero: AtZero = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the file, not resume.")] = False,
    as_json: Json = False,
) -> None:
    """Run a campaign, or resume one that was interrupted."""
    from hrir.capture import session
    from hrir.cli.progress import SessionDisplay
    from hrir.files import check_output

    check_output(output, True, campaign, *([head] if head else []))
    try:
        with SessionDisplay() as display:
            plan, lab = _set_up(campaign, simulate, head, display)
            done = session.measure(
                plan,
                output,
                lab=lab,
                redo=redo or (),
                at_zero=at_zero,
                force=force,
                listener=display,
                control=display.control,
            )
    except KeyboardInterrupt:
        again = "the same command without --force" if force else "the same command"
        console.note(f"Interrupted. Every saved take is kept, and {again} goes on.")
        raise
    what = "seatings" if plan.campaign.traits.is_headphones else "positions"
    text = f"{output}: {done.measured} of {done.planned} {what} measured."
    if done.flagged:
        text += f" {done.flagged} flagged: see `hrir info`, then add --redo flagged."
    elif done.failed_now:
        text += f" {done.failed_now} failed when measured again; their earlier takes stand."
    conclude(done, as_json, text)


def conclude(done: "Summary", as_json: bool, text: str) -> None:
    """Print a campaign's result with its findings, and exit with 3 if any of it is bad."""
    from hrir.sets.findings import WARNING, doubts

    lines = [finding.text for finding in done.findings if finding.kind != WARNING]
    console.result(asdict(done), as_json, "\n".join([text, *lines]))
    raise typer.Exit(3 if done.flagged or done.failed_now or doubts(done.findings) else 0)


def jog(
    campaign: CampaignFile,
    axis: Annotated[str | None, typer.Argument(help="An axis, such as yaw or X.")] = None,
    to: Annotated[float | None, typer.Option(help="Move to this many degrees or metres.")] = None,
    by: Annotated[float | None, typer.Option(help="Move by this many degrees or metres.")] = None,
    home: Annotated[bool, typer.Option("--home", help="Run the axis's homing cycle.")] = False,
    zero: Annotated[bool, typer.Option("--zero", help="Make this position the zero.")] = False,
    at_zero: AtZero = False,
    simulate: Simulate = False,
    as_json: Json = False,
) -> None:
    """Move, home or zero an axis, and show the rig's position."""
    from hrir.campaign.loading import load_campaign
    from hrir.capture.hardware import Hardware
    from hrir.capture.motion import jog as jogging
    from hrir.cli.progress import SessionDisplay

    loaded, display = load_campaign(campaign), SessionDisplay()
    lab = _set_up(campaign, True, None, display)[1] if simulate else Hardware(display.asking())
    values = jogging.jog(
        loaded, axis, to=to, by=by, home=home, zero=zero, at_zero=at_zero, lab=lab, listener=display
    )
    console.result(values, as_json, console.fields(values) or "The campaign has no axis.")


def _set_up(
    campaign: Path, simulate: bool, head: Path | None, display: "SessionDisplay"
) -> tuple["Plan", "Lab"]:
    from hrir.campaign.loading import load_campaign
    from hrir.campaign.plan import make_plan, moved_by_hand
    from hrir.capture.hardware import Hardware
    from hrir.errors import InputError

    plan = make_plan(load_campaign(campaign))
    if not simulate:
        if head:
            raise InputError("--head belongs to the virtual lab. Add --simulate, or leave it out.")
        return plan, Hardware(display.asking())
    from hrir.exchange.loading import load_set
    from hrir.simulation.lab import VirtualLab

    lab = VirtualLab(plan, load_set(head) if head else None)
    if moved_by_hand(plan.campaign).any() or plan.campaign.traits.is_headphones:
        lab.ask = lambda request: console.note(f"A real run waits here: {request}")
    return plan, lab
