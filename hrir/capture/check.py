"""The full preflight: levels, noise, timing, advice, and a quarter turn."""

from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from hrir.campaign.plan import PROBE_S, Plan
from hrir.capture.controllers import open_rig
from hrir.capture.events import Listener, Note, ignore
from hrir.capture.hardware import Hardware, Lab
from hrir.capture.preflight import Chorus, overload, ringing, unheard
from hrir.capture.probing import Probe, probe, require_clock
from hrir.capture.recorder import Recorder
from hrir.capture.rig import Rig
from hrir.capture.sides import LATERAL_S, MIRRORED, expected_itd_s, has_ears
from hrir.dsp.harmonics import thd_db
from hrir.dsp.timing import decibels, itd_s, onsets
from hrir.geometry.frames import wrap

RAMP_DB = (-40, -30, -20, -10, 0)
HEADROOM_DB = 10
"""Kept free, because other directions are louder than the one that the rig stands in."""
WANTED_SNR_DB = 70
"""60 dB, the usual demand of a published set, and 10 more for the shadowed ear."""
MOST_THD_DB = -35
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


@dataclass(frozen=True)
class Checked:
    paths: tuple[Path, ...]
    advised_level_dbfs: float
    advised_duration_s: float
    turn: str
    """What the quarter turn showed, or why there was none."""
    problems: tuple[str, ...]
    """Empty when the campaign can run."""


def check(
    plan: Plan, *, lab: Lab | None = None, at_zero: bool = False, listener: Listener = ignore
) -> Checked:
    """Try every speaker from quiet up to the campaign's level, then turn the head and back."""
    lab = lab or Hardware()
    paths: list[Path] = []
    problems, chorus = [], Chorus(plan)
    with ExitStack() as rig_stack, closing(lab.open_audio(plan)) as audio:
        rig = rig_stack.enter_context(open_rig(plan.campaign, lab, listener))
        recorder = Recorder(plan, audio, rig)
        for speaker in np.unique(plan.points["speaker"]).tolist():
            listener(Note(f"Trying speaker {speaker}."))
            result, fault = _ramp(plan, recorder, speaker)
            if not fault and (plan.campaign.audio.loopback or result.clock):
                require_clock(plan, result, speaker)
            if fault := fault or unheard(plan, result, speaker) or ringing(plan, result, speaker):
                problems.append(fault)
            paths += _paths(plan, result, speaker)
            chorus.add(speaker, result)
        if not problems and (fault := chorus.overload()):
            problems.append(fault)
        turn, fault = "Not made, because of the problems.", None
        if not problems:
            turn, fault = _quarter_turn(plan, rig, recorder, at_zero, listener)
    level_dbfs, duration_s = _advice(plan, paths, chorus.peak_dbfs())
    weakest = min((path.snr_db for path in paths), default=np.inf)
    if not problems and weakest < plan.campaign.quality.min_snr_db:
        problems.append(
            f"The SNR would be {weakest:.0f} dB, below quality.min_snr_db = "
            f"{plan.campaign.quality.min_snr_db:g}. Take the advised level and duration."
        )
    return Checked(tuple(paths), level_dbfs, duration_s, turn, (*problems, *filter(None, [fault])))


def _ramp(plan: Plan, recorder: Recorder, speaker: int) -> tuple[Probe, str | None]:
    """The loudest probe that is safe to play."""
    for step_db in RAMP_DB:
        result = probe(plan, recorder, speaker, plan.campaign.sweep.level_dbfs + step_db)
        if fault := overload(plan, result, speaker):
            break
    return result, fault


def _paths(plan: Plan, result: Probe, speaker: int) -> list[Path]:
    if result.done is None or result.clock is None:
        return []
    sweep, rate = plan.campaign.sweep, plan.stimulus.sample_rate_hz
    peaks = result.peak_at(sweep.level_dbfs)
    energy = [
        float(np.square(s.excitation.signal).sum()) for s in (plan.stimulus, result.done.stimulus)
    ]
    snr_db = result.snr_db + 10 * np.log10(energy[0] * sweep.repeats / energy[1])
    arrivals = onsets(result.done.window(0, plan.stimulus.decay), rate) / rate
    octaves = thd_db(result.done, 250 * 2.0 ** np.arange(5))
    distortion = [
        np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else np.nan for row in octaves
    ]
    # The recording's quietest moments hold none of the sweep.
    block = rate // 200
    blocks = result.samples[:, : result.samples.shape[-1] // block * block].reshape(
        len(result.samples), -1, block
    )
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
        )
        for m, microphone in enumerate(plan.microphones)
    ]


def _advice(plan: Plan, paths: list[Path], together_dbfs: float) -> tuple[float, float]:
    """The level and the sweep length. A speaker's limit is unknown, so at most 6 dB more."""
    sweep = plan.campaign.sweep
    if not paths:
        return sweep.level_dbfs - 20, sweep.duration_s
    weakest = min(path.snr_db for path in paths)
    # Near the noise floor, what looks like distortion is noise.
    distortion = [path.thd_db for path in paths if path.thd_db > 45 - path.snr_db]
    change = min(
        min(-together_dbfs, *(path.headroom_db for path in paths)) - HEADROOM_DB,
        MOST_THD_DB - max(distortion, default=-np.inf),
        float(np.clip(WANTED_SNR_DB - weakest, 0, 6)),
        -3 - sweep.level_dbfs,
    )
    needed_s = sweep.duration_s * 10 ** ((WANTED_SNR_DB - weakest - change) / 10)
    duration_s = next((d for d in DURATIONS_S if d >= max(needed_s, PROBE_S)), DURATIONS_S[-1])
    return float(np.floor(sweep.level_dbfs + change)), float(duration_s)


def _quarter_turn(
    plan: Plan, rig: Rig, recorder: Recorder, at_zero: bool, listener: Listener
) -> tuple[str, str | None]:
    """Compare the ITDs before and after with what each way of being wrong would give."""
    motions = list(plan.geometry.limits)
    motion = next((m for m in motions if m in ("listener_yaw", "speaker_azimuth")), None)
    if not has_ears(plan):
        return "Not made: it needs a head with two ears.", None
    rig.reference(at_zero=at_zero)
    low, high = np.array([axis.limits for axis in rig.axes]).reshape(-1, 2).T
    start = np.clip(rig.values(), low, high)

    def source(speaker: int, values: np.ndarray, sign: float = 1) -> np.ndarray:
        signed = {m: v * (sign if m == motion else 1) for m, v in zip(motions, values, strict=True)}
        return plan.geometry.source(speaker - 1, signed)

    poses = [np.clip(0 * start, low, high)]
    if motion:
        turn = 90 * (np.array(motions) == motion)
        options = [np.clip(poses[0] + sign * turn, low, high) for sign in (-1, 1)]
        poses.append(max(options, key=lambda pose: np.abs(pose - poses[0]).sum()))
    speakers = np.unique(plan.points["speaker"]).tolist()
    speaker = max(speakers, key=lambda s: abs(expected_itd_s(plan, source(s, poses[-1]))))
    right, reversed_ = (
        expected_itd_s(plan, np.array([source(speaker, pose, sign) for pose in poses]))
        for sign in (1, -1)
    )
    if np.abs(right).max() < 1.5 * LATERAL_S:
        return "Not made: no speaker gets far enough to one side.", None

    measured = []
    for pose in poses:
        rig.move(pose)
        result = probe(plan, recorder, speaker, plan.campaign.sweep.level_dbfs - 6)
        require_clock(plan, result, speaker)
        measured.append(float(itd_s(result.responses, plan.stimulus.sample_rate_hz)))
    azimuth = float(wrap(source(speaker, poses[-1])[0]))
    side = "left" if azimuth > 0 else "right"
    listener(Note(f"Speaker {speaker} should now be {abs(azimuth):.0f}° to the head's {side}."))
    rig.move(start)

    def fits(expected: np.ndarray) -> bool:
        return bool(
            (np.abs(measured - expected) < 0.75 * LATERAL_S + 0.25 * np.abs(expected)).all()
        )

    figures = ", ".join(
        f"{m * 1e6:+.0f} µs for {e * 1e6:+.0f}" for m, e in zip(measured, right, strict=True)
    )
    seen = f"With speaker {speaker} meant to end on the {side}, the ITDs were {figures} expected."
    if fits(right):
        return (
            f"{seen} That agrees, provided that the head's {side} ear did face the speaker.",
            None,
        )
    if fits(-right) and fits(reversed_):
        cause = f"Mirrored: {MIRRORED}. If the head's {side} ear faced the speaker, it is the ears."
    elif fits(-right):
        cause = "Mirrored: the ears are swapped. Exchange their inputs."
    elif fits(reversed_):
        cause = f"Mirrored: the {motion} axis is reversed. Negate its scale."
    else:
        cause = "The head does not face where the rig says. Check its zero, and that it turns."
    return seen, cause
