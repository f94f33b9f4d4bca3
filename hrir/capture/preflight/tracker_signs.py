"""Checking a tracker's sign conventions: the subject looks around, and the table turns.

While the head faces ahead, an inverse rotation looks like two reversed signs. A nod with the head
turned aside tells them apart: if the angles are read wrongly, the nod's axis stays fixed in the
room instead of turning with the head.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hrir.arrays import Floats
from hrir.campaign.loading import tracker_driver
from hrir.capture.events import Note
from hrir.capture.hardware import Lab
from hrir.capture.tracking.pose_buffer import SILENT_S, gap_s, motion_deg
from hrir.capture.tracking.subject import HOLD_S, POLL_S, Subject, disagreement
from hrir.geometry.frames import wrap
from hrir.geometry.orientation import inverse_angles, rotations, since_zero

ANGLES = "yaw", "pitch", "roll"
CLEAR_DEG = 12
"""The least rotation that counts as a deliberate look."""
ASKEW_DEG = 30
"""How far the axis of a look may lie from the one that was asked for."""
WAIT_S = 15
TURN_DEG = 30


@dataclass(frozen=True)
class _Look:
    request: str
    rehearsed_deg: tuple[int, int, int]
    """The angles that the virtual lab's subject takes up."""
    part: int | None = None
    """Which of `ANGLES` must rise; None for the return to straight ahead."""
    least_deg: float = CLEAR_DEG


_AHEAD = _Look("look straight ahead", (0, 0, 0))
_TILT = _Look("tilt the head towards the right shoulder", (0, 0, 20), 2)
_LOOKS = (
    _Look("look about 50° to the left", (50, 0, 0), 0, least_deg=35),
    _Look("look up while still turned to the left", (50, 20, 0), 1),
    _AHEAD,
    _Look("look up", (0, 20, 0), 1),
    _AHEAD,
    _TILT,
    _AHEAD,
)
_Moves = dict[_Look, Floats]
"""For each look, the (2, 3) angles that the driver gave before and after it."""


def check_tracker(subject: Subject, lab: Lab) -> tuple[str, str | None]:
    """What was seen, and the fault if there is one. The subject must be `straight_ahead`."""
    buffer = subject.buffer
    assert buffer.zero is not None
    subject.moving()
    moves: _Moves = {}
    before = zero = buffer.zero[:3] * buffer.signs
    for look in _LOOKS:
        after = _asked(subject, lab, look, zero if look is _AHEAD else before)
        if after is None:
            # Some senders give no roll, and are of use without it.
            if look is _TILT and not buffer.lost(lab.clock.now()):
                continue
            return f"The subject was not seen to {look.request}.", _unseen(subject, look)
        if look is not _AHEAD:
            moves[look] = np.array([before, after])
        before = after
    turns = _turns(moves, zero, np.array(buffer.signs), inverse=False)
    seen = (f"{ANGLES[np.abs(turn).argmax()]} {max(turn, key=abs):+.0f}°" for turn in turns.round())
    said = f"Looking left, up from there, up{' and tilting' * (_TILT in moves)} gave "
    said += f"{', '.join(seen)}."
    if fault := _reading_fault(subject, moves, zero):
        return said, fault
    verdict = "The signs are right." if _TILT in moves else "Yaw and pitch are right. No roll came."
    return f"{said} {verdict}", _table_fault(subject)


def _asked(subject: Subject, lab: Lab, look: _Look, start: Floats) -> Floats | None:
    """Ask for a look, and give the driver's (3,) angles once the head rests there.

    The head must rest away from `start`, or at `start` for the look straight ahead. Gives None if
    it does not within `WAIT_S`.
    """
    subject.on_event(Note(f"Have the subject {look.request}, and stay so."))
    if rehearsed := getattr(lab, "subject", None):
        yaw_deg, pitch_deg, roll_deg = look.rehearsed_deg
        if not roll_deg:
            rehearsed.look(yaw_deg, pitch_deg)
        elif hasattr(rehearsed, "tilt"):  # Another lab's subject may only look.
            rehearsed.tilt(roll_deg)
    deadline_s = lab.clock.now() + WAIT_S
    while lab.clock.now() < deadline_s:
        lab.clock.sleep(POLL_S)
        # A freeze takes `SILENT_S` to show, so a shorter rest might be one.
        times_s, poses = subject.buffer.raw(lab.clock.now() - HOLD_S - SILENT_S)
        if gap_s(times_s, lab.clock.now()) > SILENT_S or motion_deg(poses) >= 2:
            continue
        angles: Floats = poses[-1, :3] * subject.buffer.signs
        far_deg = np.degrees((rotations(start).inv() * rotations(angles)).magnitude())
        if far_deg < CLEAR_DEG / 2 if look is _AHEAD else far_deg > look.least_deg:
            return angles
    return None


def _unseen(subject: Subject, look: _Look) -> str:
    if subject.buffer.lost(subject.clock.now()):
        return _lost(subject)
    if look is _AHEAD:
        return "The tracker did not come back to straight ahead. If the subject did, it drifts."
    return (
        f"The tracker did not move by {look.least_deg}° and rest in {WAIT_S} s. Have the subject "
        f"{look.request} when asked, and check that the sender follows the head."
    )


def _lost(subject: Subject) -> str:
    return f"The check ended, as {subject.trouble()}. Make sure that its sender follows the head."


def _turns(moves: _Moves, zero: Floats, signs: Floats, inverse: bool) -> Floats:
    """(looks, 3) rotation vectors in degrees, about the head's own axes of yaw, pitch and roll.

    The angles are read as the driver's `inverse` and then `tracker.invert` would have them.
    """
    angles = np.vstack([zero, *moves.values()])
    angles = (inverse_angles(angles) if inverse else angles) * signs
    heads = rotations(since_zero(angles[1:], angles[0]))
    return np.asarray(
        (heads[::2].inv() * heads[1::2]).as_rotvec(degrees=True)[:, ::-1] * [1, -1, 1]
    )


def _reading_fault(subject: Subject, moves: _Moves, zero: Floats) -> str | None:
    """Try every setting on the looks, and advise the one that fits best unless it is in use."""
    signs = tuple(subject.buffer.signs)

    def askew_deg(reading: tuple[bool, tuple[int, ...]]) -> Floats:
        turns = _turns(moves, zero, np.array(reading[1]), reading[0])
        along = turns[range(len(moves)), [look.part or 0 for look in moves]]
        cosines = np.clip(along / np.linalg.norm(turns, axis=1), -1, 1)
        # Few people can tilt their head without turning it too.
        return np.asarray(np.degrees(np.arccos(cosines)) / [1 + (look is _TILT) for look in moves])

    rolls = (1, -1) if _TILT in moves else signs[2:]
    readings = product((False, True), product((1, -1), (1, -1), rolls))
    inverse, best = min(readings, key=lambda reading: float(np.square(askew_deg(reading)).sum()))
    if askew_deg((inverse, best)).max() > ASKEW_DEG:
        return (
            "No choice of signs fits these looks. If the subject made them as asked, the tracker's "
            "axes are exchanged or counted in another way. Choose the sender's preset, or mount "
            "the sensor another way."
        )
    names = ", ".join(f'"{name}"' for name, sign in zip(ANGLES, best, strict=True) if sign < 0)
    invert = f"tracker.invert = [{names}]"
    if inverse:
        now = getattr(tracker_driver(subject.plan.campaign)[1], "inverse", None)
        cause = "The tracker's rotation is the inverse of the head's, which no signs can mend."
        if now is None:
            return f"{cause} Set its sender to give the head's rotation, and check again."
        also = f" and {invert}" * (best != signs)
        return f"{cause} Set tracker.inverse = {str(not now).lower()}{also}."
    wrong = [f'"{name}"' for name, a, b in zip(ANGLES, best, signs, strict=True) if a != b]
    if not wrong:
        return None
    verb = "has" if len(wrong) == 1 else "have"
    return f"The tracker's {' and '.join(wrong)} {verb} the wrong sign. Set {invert}."


def _table_fault(subject: Subject) -> str | None:
    campaign, buffer, clock = subject.plan.campaign, subject.buffer, subject.clock
    turns = any(axis.moves == "listener_yaw" for axis in subject.rig.axes)
    if campaign.swivel or not turns or not campaign.tracker:
        return None
    before = buffer.since(clock.now())[1][-1, 0]
    with subject.table_turned(TURN_DEG) as turn_deg:
        clock.sleep(HOLD_S + SILENT_S)
        seen_deg = float(wrap(buffer.since(clock.now())[1][-1, 0] - before))
        lost = buffer.lost(clock.now()) and _lost(subject)
    if lost:
        return lost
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
