"""Running every diagnostic test on a set, and wording each fault as a finding."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from hrir.arrays import Mask
from hrir.diagnosis import arrivals, plain_head
from hrir.diagnosis.direct_sound import DirectSound, has_direct_sound, listen
from hrir.diagnosis.head_fit import RADII_M, HeadFit, fit_sound
from hrir.diagnosis.laterality import is_symmetric, near_ear_is_louder
from hrir.diagnosis.level import judge_level, level_finding
from hrir.diagnosis.obstacles import find_obstacle
from hrir.diagnosis.seatings import gain_finding, leak_finding, polarity_finding
from hrir.diagnosis.swapped_speakers import LEAST_FIXED, find_swap
from hrir.diagnosis.table_slip import find_slip, standing_still
from hrir.geometry.frames import LISTENER, columns, describe
from hrir.geometry.multilateration import LEAST_SPEAKERS
from hrir.sets.findings import Finding, for_file, positions_of
from hrir.sets.microphone_positions import offsets_m
from hrir.sets.response_set import ResponseSet
from hrir.system import quoted

ZERO_DEG = 2.5
"""The least azimuth offset that is reported. A person's own asymmetry can look like this much."""
FINISHED_ZERO_DEG = 8.0
"""The same for a finished set from elsewhere. Public heads show 3°, and a quarter of one 7°."""
OFF_AXIS_M = 0.01
"""The least offset that is reported. A well placed dummy head is up to 8 mm from the axis."""
DELAY_S = 0.0003
"""The least speaker delay that is reported, 10 cm. A passive speaker's crossover adds less."""
JUMP_S = 0.0003
"""The least arrival error that is a doubt. Public heads are within 0.18 ms of their fit."""
OPPOSED = -0.5
"""A lower median `DirectSound.in_phase` means opposite polarity. Correct ears give over 0.8."""
_FILE_FIRST = "Check the file's positions and channels. If you measured it yourself, also check"


def examine(data: ResponseSet) -> list[Finding]:
    """Find faults of the set-up from the responses, which are read once, block by block.

    Only the first doubt that is found is reported, since its fault would mislead the other tests.
    """
    if data.traits.is_headphones:  # These are never played, so their level does not matter.
        return [
            each
            for each in [leak_finding(data), gain_finding(data), polarity_finding(data)]
            if each
        ]
    if not has_direct_sound(data):
        return [each for each in [level_finding(data)] if each]
    sound, gains = listen(data)
    found = [judge_level(gains)]
    if len(sound) and data.is_binaural:
        found += [_ear_timing(sound, data)]
        found += [] if found[-1] else [_polarity(sound, data), *_of_head(sound, data)]
    elif len(sound) and data.traits.in_room:
        found += _of_room(sound, data)
    fitting = fitting_symmetry(filter(None, found), data)
    return sorted(for_file(fitting, data.path), key=lambda each: each.severity)


def fitting_symmetry(findings: Iterable[Finding], data: ResponseSet) -> list[Finding]:
    """The findings, less advice to invert one ear or to rotate if the set is exactly symmetric."""
    findings = list(findings)
    kept = [each for each in findings if each.kind not in ("polarity", "table zero")]
    return kept if kept != findings and data.is_binaural and is_symmetric(data) else findings


def _ear_timing(sound: DirectSound, data: ResponseSet) -> Finding | None:
    if not _fits_a_head(data) or not (apart := plain_head.ears_apart(sound)):
        return None
    what = f"The ears are {1e3 * apart[1]:.1f} ms apart, which no head explains"
    check = "that both ears were recorded in one take, and not one after the other"
    return _doubt("ear timing", what, check, sound, apart[0], data)


def _fits_a_head(data: ResponseSet) -> bool:
    """Whether the two receivers are close enough to be ears. A spaced pair may pass for a BRIR."""
    first, second = (np.array(each.position_m) for each in data.receivers)
    return data.traits.by_direction or bool(np.linalg.norm(first - second) < 2 * RADII_M[1])


def _of_head(sound: DirectSound, data: ResponseSet) -> Iterator[Finding | None]:
    if (still := standing_still(sound, data.snr_db is not None)).any():
        what = "The head did not turn: the sound stays the same"
        yield _doubt("not turning", what, "the motor's power and its coupling", sound, still, data)
        return
    if doubt := _swapped_speakers(sound, data):
        yield doubt
        return
    fit = fit_sound(sound)
    in_room = data.traits.in_room
    # In a room each speaker and each seat is placed by hand, and has its own error of angle.
    one_place = not np.ptp(columns(sound.points, (*LISTENER, "speaker")), axis=0).any()
    if (one_place or not in_room) and (slip := find_slip(sound, fit)):
        what = f"The table slipped by {abs(slip[1]):.0f}°: the azimuth is truly that much "
        what += "larger" if slip[1] > 0 else "smaller"
        yield _doubt("slip", what, "the belt and the table's zero", sound, slip[0], data)
        return
    if _fits_a_head(data) and (astray := plain_head.misdirected(sound)):
        what = "The responses do not fit their directions: the ITD is up to "
        what += f"{1e6 * astray[1]:.0f} µs off"
        yield _doubt(
            "directions", what, "the angles and the speakers' cables", sound, astray[0], data
        )
        return
    if in_room:
        yield from _of_room(sound, data)
    if fit is None:
        return
    if not in_room and (doubt := _late_or_dull(fit, sound, data)):
        yield doubt
        return
    yield _mirrored(fit, sound) or (
        _table_zero(fit, sound, data) if one_place or not in_room else None
    )
    if not in_room and _is_from_rig(data):
        yield _off_axis(fit)
        yield _speaker_delay(fit.delays_s, sound, data)


def _swapped_speakers(sound: DirectSound, data: ResponseSet) -> Finding | None:
    speakers, pair = sound.points["speaker"], find_swap(sound)
    rows = np.isin(speakers, pair) if pair else None
    # A file from elsewhere may give all of its speakers one number.
    fixed = len(np.unique(speakers)) == len(sound) or not _is_from_rig(data)
    if rows is None and fixed and len(sound) < LEAST_FIXED and _fits_a_head(data):
        rows = plain_head.exchanged_pair(sound)
    if rows is None:
        return None
    if len(numbers := np.unique(speakers[rows])) == 2:
        who = "Speakers {} and {}".format(*numbers)
    else:
        who = "The speakers at {:g}° and {:g}°".format(*sound.points["azimuth_deg"][rows])
    what = f"{who} are swapped: each sounds as the other should"
    return _doubt("swapped speakers", what, "their cables and outputs", sound, rows, data)


def _late_or_dull(fit: HeadFit, sound: DirectSound, data: ResponseSet) -> Finding | None:
    if obstacle := find_obstacle(sound, fit):
        rows, loss_db, late_s = obstacle
        what = f"Something is in the sound's way: both ears lose {loss_db:.0f} dB of treble"
        what += f" and hear it {1e3 * late_s:.1f} ms late" if late_s > 5e-5 else ""
        return _doubt("obstacle", what, "the path from the speaker", sound, rows, data)
    if _has_flight_time(data) and (rows := np.abs(fit.late_s) > JUMP_S).any():
        what = f"The sound comes up to {1e3 * np.abs(fit.late_s).max():.1f} ms early or late"
        return _doubt("arrival", what, "the distance, and use a loopback", sound, rows, data)
    return None


def _of_room(sound: DirectSound, data: ResponseSet) -> Iterator[Finding | None]:
    if data.traits.is_array and (swapped := _swapped_channels(sound, data)):
        yield swapped
        return
    if arrivals.is_aligned(sound, data) and not _has_flight_time(data):
        return
    beyond_s = arrivals.beyond_flight_s(sound, data)
    if astray := arrivals.find_astray(sound, beyond_s):
        what = f"The sound's path is up to {abs(astray[1]):.2f} m "
        what += f"{'longer' if astray[1] > 0 else 'shorter'} than the poses say"
        check = "the positions, and that the speaker is in sight"
        doubt = _doubt("arrival", what, check, sound, astray[0], data)
        yield replace(doubt, message=doubt.message + _by_sound(sound, data))
        return
    if data.traits.is_array:
        yield from _misplaced(sound, data)
    speakers = sound.points["speaker"]
    delays_s = {int(n): float(np.median(beyond_s[speakers == n])) for n in np.unique(speakers)}
    yield _speaker_delay(delays_s, sound, data)


def _swapped_channels(sound: DirectSound, data: ResponseSet) -> Finding | None:
    if (order := arrivals.find_order(sound, data)) is None:
        return None
    moves = [f"{n} at {place}'s place" for n, place in enumerate(order + 1, 1) if n != place]
    listed = ", ".join(moves[:6]) + f", and {len(moves) - 6} more" * (len(moves) > 6)
    what = f"Microphones are heard at each other's places ({listed})"
    check = "their cables and inputs, and which way the array faces"
    doubt = _doubt("swapped channels", what, check, sound, np.ones(len(sound), bool), data)
    return replace(doubt, message=doubt.message + _by_sound(sound, data))


def _misplaced(sound: DirectSound, data: ResponseSet) -> Iterator[Finding]:
    errors_m = arrivals.path_errors_m(sound, data)
    common_m = np.median(errors_m, axis=1)
    if found := arrivals.find_misplaced(common_m, arrivals.poses_of(sound.points)):
        message = f"The stand was misplaced: its paths are up to {found[1]:.2f} m off."
        message += f" Check its place.{_by_sound(sound, data)}"
        positions = positions_of(sound.points[found[0]], data.kind)
        yield Finding("misplaced stand", "note", message, positions)
    own_m = np.sqrt(np.mean((errors_m - common_m[:, None]) ** 2, axis=0))
    # Of two microphones, each has half of their disagreement.
    astray = np.flatnonzero(own_m > arrivals.MISPLACED_M / (2 if len(own_m) == 2 else 1))
    if len(astray) and np.ptp(offsets_m(data), axis=1).any():
        listed = ", ".join(map(str, astray[:6] + 1)) + " and more" * (len(astray) > 6)
        message = f"Microphone {listed}: the paths are up to {own_m.max():.2f} m RMS off, compared "
        message += f"with the other microphones. Check position_m.{_by_sound(sound, data)}"
        yield Finding("misplaced microphone", "note", message)


def _by_sound(sound: DirectSound, data: ResponseSet) -> str:
    able = data.traits.is_array and data.uncertainty_m is None
    able = able and arrivals.sources_heard(sound.points).max() >= LEAST_SPEAKERS
    return " With a loopback, `hrir process FILE --places` finds the positions." if able else ""


def _is_from_rig(data: ResponseSet) -> bool:
    """Whether the set comes from takes that hrir judged, and is not a finished set from a file."""
    return data.snr_db is not None and not np.isnan(data.snr_db).all()


def _has_flight_time(data: ResponseSet) -> bool:
    """Whether time zero is the emission, as in a set that hrir measured and has not processed."""
    return not data.recipe and _is_from_rig(data)


def _doubt(
    kind: str, what: str, check: str, sound: DirectSound, rows: Mask, data: ResponseSet
) -> Finding:
    points = sound.points[rows]
    where = describe(points[0], data.kind)
    if len(points) > 1:
        where = f"{len(points)} positions, from {where} to {describe(points[-1], data.kind)}"
    verb = "Check" if _is_from_rig(data) else _FILE_FIRST
    message = f"{what}, at {where}. {verb} {check}. Then measure there again."
    return Finding(kind, "doubt", message, positions_of(points, data.kind))


def _polarity(sound: DirectSound, data: ResponseSet) -> Finding | None:
    if np.median(sound.in_phase) > OPPOSED:
        return None
    ear = int(sound.signs.mean(axis=0).argmin())
    name = data.receivers[ear].name
    plain = name.isprintable() and name[:1].isalpha() and name != data.receivers[1 - ear].name
    return Finding(
        "polarity",
        "note",
        f"The ears have opposite polarity, and microphone {ear + 1} is the negative one. "
        f"Run `hrir process FILE --invert {quoted(name) if plain else ear + 1}`.",
    )


def _mirrored(fit: HeadFit, sound: DirectSound) -> Finding | None:
    louder_db = (sound.bands_db[:, 0] - sound.bands_db[:, 1]).mean(axis=-1)
    # Where the louder ear is the later one, time runs backwards, which mirroring cannot fix.
    if not fit.mirrored or near_ear_is_louder(louder_db, sound.points):
        return None
    return Finding(
        "mirrored",
        "note",
        "Sound from the left reaches the right ear first. If the azimuths run clockwise, run "
        "`hrir process FILE --mirror`; if the microphones are exchanged, "
        "`hrir process FILE --swap-ears`.",
    )


def _table_zero(fit: HeadFit, sound: DirectSound, data: ResponseSet) -> Finding | None:
    least_deg = ZERO_DEG if _is_from_rig(data) else FINISHED_ZERO_DEG
    if abs(fit.zero_deg) < max(least_deg, 3 * fit.itds.uncertainty_deg[0]):
        return None
    # Round an ear the ITD hardly changes, and the head's own shape passes for a turn.
    if np.abs(np.sin(np.radians(sound.points["azimuth_deg"]))).min() > 0.6:
        return None
    return Finding(
        "table zero",
        "note",
        f"At azimuth 0° the head faces {abs(fit.zero_deg):.1f}° to the "
        f"{'right' if fit.zero_deg > 0 else 'left'} of the speaker. "
        f"Run `hrir process FILE --rotate {round(fit.zero_deg, 1):g}`.",
    )


def _off_axis(fit: HeadFit) -> Finding | None:
    if np.linalg.norm(fit.offset_m) < OFF_AXIS_M:
        return None
    words = ("behind", "ahead"), ("to the right", "to the left"), ("below", "above")
    parts = [
        f"{abs(mm):.0f} mm {pair[mm > 0]}"
        for mm, pair in zip((1e3 * fit.offset_m).tolist(), words, strict=True)
        if abs(mm) >= 1
    ]
    return Finding(
        "off axis",
        "note",
        f"The head is off the centre: {', '.join(parts)}. Run `hrir process FILE --centre`.",
    )


def _speaker_delay(
    delays_s: Mapping[int, float], sound: DirectSound, data: ResponseSet
) -> Finding | None:
    late = {number: each for number, each in delays_s.items() if abs(each) > DELAY_S}
    if not late or not _has_flight_time(data):
        return None
    worst = max(late, key=lambda number: abs(late[number]))
    stated_m = np.median(sound.points["distance_m"][sound.points["speaker"] == worst])
    heard_m = stated_m + late[worst] * sound.speed_m_s
    text = f"Speaker {worst} is heard {1e3 * abs(late[worst]):.1f} ms "
    text += "late" if late[worst] > 0 else "early"
    text += f", as if at {heard_m:.2f} m and not {stated_m:.2f} m"
    text += f"; {len(late)} speakers are early or late." if len(late) > 1 else "."
    if late[worst] > 0:
        text += " A speaker with DSP adds such a delay, and a reference removes it."
    one_distance = np.ptp(sound.points["distance_m"]) < 0.01
    if heard_m > 0.1 and one_distance and np.ptp(list(delays_s.values())) < DELAY_S:
        text += f" If the distance is wrong, run `hrir process FILE --distance {heard_m:.2f}`."
    else:
        text += " Check the distances in the campaign file."
    return Finding("speaker delay", "note", text)
