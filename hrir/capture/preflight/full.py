"""The full preflight: levels, noise, timing, advice, and a quarter turn."""

from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from hrir.campaign.plan import PROBE_S, Plan
from hrir.capture.control import Control
from hrir.capture.events import EventHandler, Note, ignore
from hrir.capture.hardware import Hardware, Lab
from hrir.capture.interrupts import shielded
from hrir.capture.modes.headphone_side import PUT_ON, Cup, reseat, try_sides
from hrir.capture.modes.headphones import leak_reason
from hrir.capture.motion.controllers import open_devices
from hrir.capture.preflight.probe import Probe
from hrir.capture.preflight.quarter_turn import quarter_turn
from hrir.capture.preflight.short import Preflight
from hrir.capture.preflight.tracker_signs import check_tracker
from hrir.capture.preflight.trials import TrialTurn, trial_take, trial_turn
from hrir.capture.tracking.subject import tracking
from hrir.dsp.equalisation.headphones import bass_db, leaks_db
from hrir.dsp.onsets import onsets
from hrir.dsp.quality.decay_length import octave_snr_db
from hrir.dsp.samples import decibels
from hrir.dsp.sweeps.harmonics import thd_db
from hrir.dsp.sweeps.inverse import TAPER

RAMP_DB = (-40, -30, -20, -10)
HEADROOM_DB = 10
"""The headroom to advise, because other directions are louder than the one that is tested."""
WANTED_SNR_DB = 70
"""60 dB, the usual demand of a published set, and 10 more for the shadowed ear."""
MOST_THD_DB = -35
"""About 2%: beyond this a speaker is near its limit."""
THD_ABOVE_NOISE_DB = 45
"""Noise alone gives an apparent THD of this value minus the SNR, in dB."""
MOST_RISE_DB, LOUDEST_DBFS = 6, -3
"""The advised level is at most this much higher, as the speaker's limit is unknown."""
USABLE_DB = 25
"""Noise this far below a band changes it by at most 0.5 dB."""
WANDER = (
    "The clock wanders by {:.0f} ppm within a take, as with a resampler, Bluetooth or a USB "
    "microphone in the path. It is followed, but one device that does not resample is more exact."
)
DURATIONS_S = (0.25, 0.5, 1, 2, 5, 10, 20, 30, 60)


@dataclass(frozen=True)
class Path:
    """One speaker to one microphone, at the campaign's level and sweep length."""

    speaker: int
    microphone: str
    peak_dbfs: float
    headroom_db: float
    noise_dbfs: float
    snr_db: float
    arrival_s: float
    thd_db: float
    """The median over the octaves from 250 Hz to 4 kHz."""
    latency_s: float
    drift_ppm: float | None
    octave_snr_db: dict[int, float] = field(default_factory=dict)
    """By centre frequency: the energy of the kept response over that of the noise in it."""


@dataclass(frozen=True)
class Checked:
    """What `check` found."""

    paths: tuple[Path, ...]
    advised_level_dbfs: float
    advised_duration_s: float
    turn: str
    """What the quarter turn showed, or why there was none."""
    problems: tuple[str, ...]
    """Empty when the campaign can run."""
    decay_s: float = 0.0
    """The measured time for which the room rings."""
    usable_hz: tuple[float, float] | None = None
    """The band in which noise changes no response by more than about 0.5 dB."""
    notes: tuple[str, ...] = ()
    """Remarks on what could be improved, but does not stop a campaign."""
    rotation: TrialTurn | None = None
    """In a continuous campaign, with its ``motor_noise_db``, ``error_db`` and ``advice``."""
    tracker: str | None = None
    """What a tracker showed when the subject looked left and up."""


def check(
    plan: Plan, *, lab: Lab | None = None, at_zero: bool = False, listener: EventHandler = ignore
) -> Checked:
    """Try a campaign's set-up with the tests of `measure`, and advise a level and a duration.

    Every speaker comes up from quiet to the campaign's level, one take is rehearsed, and a head
    is turned by 90° and back. A continuous campaign turns through a sector too. Nothing is saved.

    Parameters
    ----------
    plan : Plan
        From `make_plan`.
    lab, at_zero, listener
        As for `measure`.

    Returns
    -------
    Checked
        Figures for each speaker and microphone in `paths`, advice, and any `problems`.

    Raises
    ------
    AudioError
        The interface failed, or there is no timing signal to go by.
    HrirError
        A controller failed.
    """
    lab = lab or Hardware()
    control = Control()
    control.enter("preflight")
    paths: list[Path] = []
    faults: list[str | None] = []
    with shielded() as interruptible, ExitStack() as devices, interruptible():
        rig, recorder = devices.enter_context(open_devices(plan, lab, listener))
        if plan.campaign.traits.is_headphones:
            reseat(lab, PUT_ON, 1, control)
            return _check_cups(plan, [Cup(plan, n, recorder.audio, rig) for n in (0, 1)], listener)
        subject = devices.enter_context(tracking(plan, lab, rig, recorder, control, listener))
        preflight, tracker = Preflight(plan, recorder), None
        for speaker in preflight.speakers:
            listener(Note(f"Trying speaker {speaker}."))
            result, fault = preflight.try_speaker(speaker, RAMP_DB)
            faults.append(fault)
            paths += _paths(preflight.plan, result, speaker)
        plan = preflight.plan
        turn, notes, trial = "Not made, because of the problems.", [], None
        if not any(faults):
            faults.append(preflight.overload_together())
        if not any(faults):
            weakest = min(paths, key=lambda path: path.snr_db).speaker
            fault, wander_ppm = trial_take(preflight, weakest)
            faults.append(fault)
            notes += [WANDER.format(wander_ppm)] * bool(wander_ppm)
        if not any(faults) and subject:
            subject.straight_ahead(lambda: rig.homing.reference(at_zero))
            tracker, fault = check_tracker(subject, lab)
            faults.append(fault)
        if not any(faults):
            turn, fault = quarter_turn(preflight, rig, at_zero, listener, subject)
            faults.append(fault)
        if not any(faults) and plan.turns:
            listener(Note("Trying a sector of continuous rotation."))
            rig.homing.reference(at_zero)
            trial = trial_turn(preflight, rig, lab.clock)
            faults += [f"The trial turn is poor. {trial.advice}"] if trial and trial.is_poor else []
    if preflight.short_decay:
        # Overlapped sweeps would take several times as long as `hrir plan` said.
        (faults if len(plan.stimulus.schedule) > 1 else notes).append(preflight.short_decay)
    return Checked(
        tuple(paths),
        *_advice(plan, paths, preflight.together_dbfs()),
        turn,
        tuple(filter(None, faults)),
        preflight.decay_s,
        _usable_hz(plan, paths),
        tuple(notes),
        trial,
        tracker,
    )


def _check_cups(plan: Plan, cups: list[Cup], on_event: EventHandler) -> Checked:
    """`check` for headphones. The level is never advised up, as they may be on a person."""
    paths: list[Path] = []
    faults, responses, notes = [try_sides(cups)], [], []
    for cup in () if any(faults) else cups:
        on_event(Note(f"Trying the {cup.name} side."))
        preflight = Preflight(cup.plan, cup.recorder, knows_room=True)
        result, fault = preflight.try_speaker(cup.speaker, RAMP_DB)
        paths += _paths(cup.plan, result, cup.speaker)
        if fault := fault or trial_take(preflight, cup.speaker)[0]:
            faults.append(f"The {cup.name} side: {fault}")
        else:
            responses.append(result.responses[0])
    if len(responses) == 2:
        limit_db = plan.campaign.wearing.max_leak_db
        bass = bass_db(np.array([responses]), plan.stimulus.sample_rate_hz)
        if reason := leak_reason(leaks_db(bass, limit_db)[0], limit_db):
            notes.append(f"This seating would be rejected for a {reason}.")
    level_dbfs, duration_s = _advice(plan, paths, -np.inf, most_rise_db=0)
    return Checked(
        tuple(paths),
        level_dbfs,
        # The broadband SNR overstates that of the bass, so a shorter sweep is never advised.
        max(duration_s, plan.campaign.sweep.duration_s),
        "Not made with headphones.",
        tuple(filter(None, faults)),
        usable_hz=_usable_hz(plan, paths),
        notes=tuple(notes),
    )


def _usable_hz(plan: Plan, paths: list[Path]) -> tuple[float, float] | None:
    """The edges of the octaves around the best one in which every path has `USABLE_DB`."""
    if not paths:
        return None
    centres = np.array(list(paths[0].octave_snr_db))
    worst = np.min([list(path.octave_snr_db.values()) for path in paths], axis=0)
    best, poor = centres[worst.argmax()], centres[worst < USABLE_DB]
    if best in poor:
        return None
    sweep = plan.stimulus.excitation
    low_hz = poor[poor < best].max(initial=0) * np.sqrt(2)
    high_hz = poor[poor > best].min(initial=1e9) / np.sqrt(2)
    return round(max(low_hz, sweep.start_hz)), round(min(high_hz, TAPER * sweep.stop_hz))


def _paths(plan: Plan, result: Probe, speaker: int) -> list[Path]:
    if result.done is None or result.clock is None:
        return []
    sweep, rate = plan.campaign.sweep, plan.stimulus.sample_rate_hz
    peaks = result.peak_at(sweep.level_dbfs)
    energy = [
        float(np.square(s.excitation.signal).sum()) for s in (plan.stimulus, result.done.stimulus)
    ]
    gain_db = 10 * np.log10(energy[0] * sweep.repeats / energy[1])
    snr_db = result.snr_db + gain_db
    centres_hz, bands_db = octave_snr_db(result.done, plan.length)
    arrivals = onsets(result.responses, rate) / rate
    octaves = thd_db(result.done, 250 * 2.0 ** np.arange(5))
    distortion = [
        np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else np.nan for row in octaves
    ]
    # The recording's quietest moments hold none of the sweep.
    block = rate // 200
    whole = result.samples[:, : result.samples.shape[-1] // block * block]
    blocks = whole.reshape(len(whole), -1, block)
    noise = decibels(np.percentile(blocks.std(axis=-1), 3, axis=-1))
    drift_ppm = None if plan.stimulus.timing == "none" else result.clock.drift_ppm
    return [
        Path(
            speaker,
            str(microphone.name),
            float(peaks[m]),
            -float(peaks[m]),
            float(noise[m]),
            float(snr_db[m]),
            float(arrivals[m]),
            float(distortion[m]),
            result.clock.offset / rate,
            drift_ppm,
            {
                round(hz): float(db + gain_db)
                for hz, db in zip(centres_hz, bands_db[m], strict=True)
            },
        )
        for m, microphone in enumerate(plan.microphones)
    ]


def _advice(
    plan: Plan, paths: list[Path], together_dbfs: float, most_rise_db: float = MOST_RISE_DB
) -> tuple[float, float]:
    """The level in dBFS and the sweep's duration in seconds that give `WANTED_SNR_DB`."""
    sweep = plan.campaign.sweep
    if not paths:
        return sweep.level_dbfs - 20, sweep.duration_s
    weakest = min(path.snr_db for path in paths)
    distortion = [path.thd_db for path in paths if path.thd_db > THD_ABOVE_NOISE_DB - path.snr_db]
    change = min(
        min(-together_dbfs, *(path.headroom_db for path in paths)) - HEADROOM_DB,
        MOST_THD_DB - max(distortion, default=-np.inf),
        float(np.clip(WANTED_SNR_DB - weakest, 0, most_rise_db)),
        LOUDEST_DBFS - sweep.level_dbfs,
    )
    needed_s = sweep.duration_s * 10 ** ((WANTED_SNR_DB - weakest - change) / 10)
    duration_s = next((d for d in DURATIONS_S if d >= max(needed_s, PROBE_S)), DURATIONS_S[-1])
    return float(np.floor(sweep.level_dbfs + change)), float(duration_s)
