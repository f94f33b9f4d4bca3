"""Turning a head by 90° and back, to tell swapped ears and a reversed axis."""

import numpy as np

from hrir.capture.events import EventHandler, Note
from hrir.capture.motion.rig import Rig
from hrir.capture.preflight.probe import probe, require_clock
from hrir.capture.preflight.short import Preflight
from hrir.capture.preflight.trials import trial_take
from hrir.capture.tracking.subject import Subject
from hrir.dsp.onsets import itd_s
from hrir.geometry.frames import wrap

LATERAL_S = 200e-6
"""An ITD this large is clearly on one side."""


def quarter_turn(
    preflight: Preflight, rig: Rig, at_zero: bool, on_event: EventHandler, subject: Subject | None
) -> tuple[str, str | None]:
    """Compare the ITDs before and after with those of a correct, a swapped and a reversed rig.

    Gives a description of what was measured, and the fault if there is one.
    """
    plan, recorder = preflight.plan, preflight.recorder
    motions = list(plan.geometry.limits)
    motion = next((m for m in motions if m in ("listener_yaw", "speaker_azimuth")), None)
    if not plan.has_ears:
        return "Not made: it needs a head with two ears.", None
    # With a subject, the rig was referenced when straight ahead was taken.
    if not subject:
        rig.homing.reference(at_zero)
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
    speaker = max(speakers, key=lambda s: abs(plan.expected_itd_s(source(s, poses[-1]))))
    right, reversed_ = (
        plan.expected_itd_s(np.array([source(speaker, pose, sign) for pose in poses]))
        for sign in (1, -1)
    )
    if np.abs(right).max() < 1.5 * LATERAL_S:
        return "Not made: no speaker gets far enough to one side.", None

    measured = []
    for pose in poses:
        rig.move(pose)
        if subject and plan.campaign.swivel:
            subject.ready(pose, lambda: None)
        result = probe(plan, recorder, speaker, plan.campaign.sweep.level_dbfs - 6)
        require_clock(plan, result, speaker)
        measured.append(float(itd_s(result.responses, plan.stimulus.sample_rate_hz)))
    azimuth = float(wrap(source(speaker, poses[-1])[0]))
    side = "left" if azimuth > 0 else "right"
    on_event(Note(f"Speaker {speaker} should now be {abs(azimuth):.0f}° to the head's {side}."))
    shadowed = trial_take(preflight, speaker)[0]  # The far ear is now at its weakest.
    rig.move(start)

    def fits(expected: np.ndarray) -> bool:
        return bool(
            (np.abs(measured - expected) < 0.75 * LATERAL_S + 0.25 * np.abs(expected)).all()
        )

    got, wanted = (" to ".join(f"{s * 1e6:+z.0f}" for s in each) for each in (measured, right))
    seen = (
        f"With speaker {speaker} meant to end on the {side}, the ITD went from {got} µs, and "
        f"{wanted} µs was expected."
    )
    if fits(right):
        proviso = f"provided that the head's {side} ear did face the speaker"
        return f"{seen} That agrees, {proviso}.", shadowed
    if fits(-right) and fits(reversed_):
        cause = (
            "Mirrored: the ears are swapped (exchange their inputs), or the table turns the other "
            f"way (negate its scale). If the head's {side} ear faced the speaker, it is the ears."
        )
    elif fits(-right):
        cause = "Mirrored: the ears are swapped. Exchange their inputs."
    elif fits(reversed_):
        cause = f"Mirrored: the {motion} axis is reversed. Negate its scale."
    else:
        cause = "The head does not face where the rig says. Check its zero, and that it turns."
    return seen, cause
