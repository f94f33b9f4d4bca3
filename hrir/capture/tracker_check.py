"""Settling a tracker's signs: the subject looks left and up, and the table turns."""

import numpy as np

from hrir.arrays import Floats
from hrir.capture.events import Note
from hrir.capture.following import motion_deg
from hrir.capture.hardware import Lab
from hrir.capture.subject import HOLD_S, POLL_S, Subject, disagreement
from hrir.geometry.frames import wrap

ANGLES = "yaw", "pitch", "roll"
CLEAR_DEG = 12
"""A look is at least this far."""
WAIT_S = 15
TURN_DEG = 30


def check_tracker(subject: Subject, lab: Lab) -> tuple[str, str | None]:
    """What was seen, and the fault if there is one. The subject must be `straight_ahead`."""
    keys = subject.plan.campaign.tracker
    assert keys
    subject.moving()
    seen = []
    for part, (way, look) in enumerate({"to the left": (30, 0), "up": (0, 20)}.items()):
        angles = _asked(subject, lab, way, look)
        if angles is None:
            return f"No look {way} was seen.", (
                f"The tracker did not move by {CLEAR_DEG}° in {WAIT_S} s. Have the subject look "
                f"{way} when asked, and check that the sender follows the head."
            )
        seen.append(
            f"{way} gave a {ANGLES[np.abs(angles).argmax()]} of {max(angles, key=abs):+.0f}°"
        )
        said = f"Looking {', and '.join(seen)}."
        if np.abs(angles).argmax() != part:
            return said, (
                f"The tracker's axes are exchanged: looking {way} should change its "
                f"{ANGLES[part]}. Choose the sender's preset, or mount the sensor another way."
            )
        if angles[part] < 0:
            change = "Remove it from" if ANGLES[part] in keys.invert else "Add it to"
            return (
                said,
                f'The tracker\'s "{ANGLES[part]}" has the wrong sign. {change} tracker.invert.',
            )
        if _asked(subject, lab, "straight ahead", (0, 0)) is None:
            return said, (
                "The tracker did not come back to straight ahead. If the subject did, it drifts."
            )
    return f"{said} Both signs are right.", _table_fault(subject)


def _asked(subject: Subject, lab: Lab, way: str, look: tuple[int, int]) -> Floats | None:
    """The (3,) angles once the head rests away from straight ahead, or there if so asked."""
    subject.listener(Note(f"Have the subject look {way}, and stay so."))
    if rehearsed := getattr(lab, "subject", None):
        rehearsed.look(*look)
    deadline_s = lab.clock.now() + WAIT_S
    while lab.clock.now() < deadline_s:
        lab.clock.sleep(POLL_S)
        poses = subject.follower.since(lab.clock.now() - HOLD_S)[1]
        far = np.abs(poses[-1, :3]).max()
        if motion_deg(poses) < 2 and (far > CLEAR_DEG if any(look) else far < CLEAR_DEG / 2):
            return poses[-1, :3]
    return None


def _table_fault(subject: Subject) -> str | None:
    campaign, rig, clock = subject.plan.campaign, subject.rig, subject.clock
    yaw = np.array([axis.moves == "listener_yaw" for axis in rig.axes], bool)
    if campaign.swivel or not yaw.any() or not campaign.tracker:
        return None
    start, (low, high) = rig.values(), rig.axes[yaw.argmax()].limits
    here = float(start[yaw][0])
    turn_deg = max(np.clip([here + TURN_DEG, here - TURN_DEG], low, high) - here, key=abs)
    before = subject.follower.since(clock.now())[1][-1, 0]
    rig.move(start + turn_deg * yaw, yaw)
    clock.sleep(HOLD_S)
    seen_deg = float(wrap(subject.follower.since(clock.now())[1][-1, 0] - before))
    rig.move(start, yaw)
    on_table, tolerance_deg = campaign.tracker.on_table, campaign.tracker.tolerance_deg
    off_deg = seen_deg - turn_deg * (not on_table)
    if abs(off_deg) <= 2 * tolerance_deg:
        return None
    if not on_table and abs(seen_deg + turn_deg) < abs(turn_deg) / 3:
        return "Mirrored: the table turns against the tracker, which is right. Negate its scale."
    return disagreement(turn_deg, off_deg, on_table, 2 * tolerance_deg) or (
        f"The table has turned by {turn_deg:.0f}°, but the tracker by {seen_deg:.0f}°. Have the "
        "subject keep still, and check the axis's scale and the tracker's curves."
    )
