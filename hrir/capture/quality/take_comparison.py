"""How two takes of one position differ at each microphone, and what would explain it."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import fft, signal

from hrir.arrays import Floats, Table
from hrir.campaign.plan import Plan, moved_by_hand
from hrir.capture.quality.latency import LOOPBACK
from hrir.capture.quality.verdict import input_name
from hrir.dsp.bands import band_means
from hrir.dsp.onsets import rough_onsets
from hrir.dsp.samples import cut, fade
from hrir.geometry.frames import SOURCE, columns

BAND_HZ = (400.0, 14000.0)
"""The band that is compared: above rumble and hum, and below where the air's humidity matters."""
WINDOW_S = (0.0015, 0.005)
"""The window before and after the arrival. Later echoes shift against each other as the air
warms."""
DEPTH_DB = 20
"""Bands this far below a microphone's median are weighted down, because a notch moves with a tenth
of a degree."""
LEVEL_DB = 0.8
"""The largest change of level that counts as normal. A voice coil that heats by 20 °C loses 0.6
dB."""
SHAPE_DB = 1.0
"""The largest normal change of spectrum, as RMS over third octaves. It allows for a table with one
degree of backlash that returns from the other side."""
SAME_DB = 0.35
"""A spectrum that changes by less than this, as RMS over third octaves, counts as unchanged."""
SKEW_S = 25e-6
"""The largest normal change of delay between microphones, equal to turning a head by 3°. Moving air
gives a few microseconds."""
WARMING = 0.015
"""The largest normal relative change of flight time, as from air that is 9 °C warmer or colder."""
BASS_DB = 1.5
"""A change in the lowest octave above this cannot come from a small turn of the head."""
SHADOW_S = 0.0002
"""An ear that is this much further from the speaker lies behind the head."""
SIDEWAYS_S = 0.00045
"""Beyond this ITD, the ITD of a real head changes too little with the angle to estimate a turn."""
ITD_S_PER_DEG, DB_PER_DEG = 9e-6, (0.2, 0.4)
"""The most that one degree of head rotation changes the ITD, and an ear's level and spectrum."""


TURNED_BY_HAND, CARRIED = (4.0, 0.09), (10.0, 0.3)
"""How exactly a person returns to a mark on a turntable, or to a place in a room, in degrees and
metres."""


@dataclass(frozen=True, eq=False)
class PositionTake:
    """One take of one position."""

    row: Table
    """Its row of a takes table."""
    response: Floats
    """(R, N) the impulse response at each microphone."""


@dataclass(frozen=True, eq=False)
class Difference:
    """The difference of a later take from an earlier one."""

    bands_db: Floats
    """(R, bands) in third octaves."""
    delay_s: Floats
    """(R,) with a mean of zero if either time zero is only estimated."""

    @property
    def level_db(self) -> Floats:
        return np.asarray(np.median(self.bands_db, axis=-1))

    @property
    def shape_db(self) -> Floats:
        """(R,) the RMS change of spectrum, with the change of level removed."""
        return _spread(self.bands_db)

    def figures(self) -> dict[str, list[float]]:
        """As data for JSON, with a value for each microphone."""
        return {
            "level_db": self.level_db.round(2).tolist(),
            "shape_db": self.shape_db.round(2).tolist(),
            "delay_us": (1e6 * self.delay_s).round(1).tolist(),
        }


@dataclass(frozen=True, eq=False)
class Change:
    """A difference that ordinary conditions do not explain."""

    kind: str
    """``gain``, ``microphone``, ``slip`` or ``changed``."""
    what: str
    """A sentence that says what changed, and by how much."""
    remedy: str
    difference: Difference


def difference(plan: Plan, before: PositionTake, after: PositionTake) -> Difference:
    """Compare the direct sound: band levels, and delays by cross-correlation."""
    rate, sweep = plan.stimulus.sample_rate_hz, plan.stimulus.excitation
    high_hz = min(BAND_HZ[1], 0.9 * sweep.stop_hz, 0.45 * rate)
    low_hz = min(max(BAND_HZ[0], 1.5 * sweep.start_hz), high_hz / 1.3)
    band = signal.butter(2, [low_hz, high_hz], "band", fs=rate, output="sos")
    old, new = (signal.sosfilt(band, each.response.astype(float)) for each in (before, after))
    starts = rough_onsets(old)
    clearest = int(np.argmax(before.row["snr_db"]))
    shift = int(rough_onsets(new)[clearest] - starts[clearest])
    lead, rest = (round(seconds * rate) for seconds in WINDOW_S)
    size = 4 * fft.next_fast_len(lead + rest, real=True)

    def spectra(responses: Floats, late: int) -> Floats:
        parts = [
            cut(each, start + late - lead, lead + rest)
            for each, start in zip(responses, starts.tolist(), strict=True)
        ]
        return np.asarray(fft.rfft(fade(np.array(parts), lead // 2, rest // 2), size))

    finer = 16
    lags = fft.irfft(spectra(new, shift) * spectra(old, 0).conj(), finer * size).argmax(axis=-1)
    delays = shift + ((lags / finer + size / 2) % size - size / 2)
    # An onset may be misread by a cycle, and the two windows must hold the same sound.
    pair = np.array([spectra(old, 0), spectra(new, round(delays[clearest]))])
    count = max(1, round(3 * np.log2(high_hz / low_hz)))
    power = band_means(np.abs(pair) ** 2, np.geomspace(low_hz, high_hz, count + 1) * size / rate)
    power += np.median(power, axis=-1, keepdims=True) * 10 ** (-DEPTH_DB / 10) + 1e-30
    if not before.row["time_zero"] == after.row["time_zero"] == LOOPBACK.encode():
        delays -= delays.mean()
    return Difference(10 * np.log10(power[1] / power[0]), delays / rate)


def change_between(plan: Plan, before: PositionTake, after: PositionTake) -> Change | None:
    """What has changed from one take to the other, if anything has."""
    found = difference(plan, before, after)
    level_db, shape_db, delay_s = found.level_db, found.shape_db, found.delay_s
    flights_s = plan.flights_s(np.atleast_1d(before.row))[0]
    skewed = np.ptp(delay_s) > SKEW_S + WARMING * np.ptp(flights_s)
    late = abs(delay_s.mean()) > SKEW_S + WARMING * flights_s.mean()
    louder, coloured = np.abs(level_db) > LEVEL_DB, shape_db > SHAPE_DB
    if leeway := _leeway(plan):
        apart_deg, apart_s = leeway[0], leeway[1] / plan.campaign.speed_of_sound_m_s
        radius_m = np.linalg.norm(plan.receivers_m, axis=1).max()
        per_deg_s = max(ITD_S_PER_DEG, np.radians(2 * radius_m) / plan.campaign.speed_of_sound_m_s)
        skewed = np.ptp(delay_s) > SKEW_S + per_deg_s * 2 * apart_deg
        late = abs(delay_s.mean()) > SKEW_S + apart_s + WARMING * flights_s.mean()
        louder = np.abs(level_db) > LEVEL_DB + DB_PER_DEG[0] * apart_deg
        coloured = shape_db > SHAPE_DB + DB_PER_DEG[1] * apart_deg
    if not (skewed or late or louder.any() or coloured.any()):
        return None

    if not (skewed or late) and shape_db.max() < max(SAME_DB, np.abs(level_db).max() / 4):
        sizes = ", ".join(
            f"{level_db[each]:+.1f} dB on {input_name(plan, each)}"
            for each in np.flatnonzero(louder).tolist()
        )
        return Change("gain", f"The gain has changed by {sizes}.", "Set the gain back", found)
    if (odd := _odd_microphone(found, flights_s)) is not None:
        bands_db = found.bands_db[odd]
        what = (
            f"The microphone {input_name(plan, odd)} has changed by {bands_db[:3].mean():+.1f} dB "
            f"in the bass and {bands_db[-3:].mean():+.1f} dB in the treble, as if it were loose."
        )
        return Change("microphone", what, "Seat it as it was", found)
    unlike = _spread(found.bands_db - found.bands_db.mean(axis=0)).max() > SAME_DB
    if plan.campaign.axis and (skewed or (unlike and not late)):
        what = f"The rig has slipped, or the listener has moved{_turn(plan, before, after)}."
        return Change("slip", what, "Mend the drive and set its zero again", found)
    what = (
        f"The sound has changed: by {_largest(level_db):+.1f} dB in level, {shape_db.max():.1f} dB "
        f"RMS in spectrum and {1e6 * _largest(delay_s):+.0f} µs in time."
    )
    return Change("changed", what, "Look for what was moved or adjusted, and put it back", found)


def confirms(plan: Plan, change: Change, first: PositionTake, second: PositionTake) -> bool:
    """Whether two takes agree much better with each other than with the one before a change."""
    scatter_db = difference(plan, first, second).shape_db.max()
    steady = scatter_db < max(SAME_DB, change.difference.shape_db.max() / 2)
    return bool(steady) and change_between(plan, first, second) is None


def _leeway(plan: Plan) -> tuple[float, float] | None:
    """The repeatability of a position in degrees and metres; None if motors alone set it."""
    if tracker := plan.campaign.tracker:
        # Either take may be at the edge of the tolerance, and the shoulders are not tracked.
        return 2 * tracker.tolerance_deg, 3.5 * (tracker.tolerance_m or 0.025)
    by_hand = list(compress(plan.campaign.axis, moved_by_hand(plan.campaign)))
    if any(not axis.angular for axis in by_hand):
        return CARRIED
    return TURNED_BY_HAND if by_hand else None


def _odd_microphone(found: Difference, flights_s: Floats) -> int | None:
    """The one microphone that has changed, while the others have not."""
    touched = (found.shape_db > SAME_DB) | (np.abs(found.level_db) > LEVEL_DB)
    if len(touched) < 2 or touched.sum() != 1:
        return None
    odd = int(touched.argmax())
    # With the speaker at one side, a turn too changes the shadowed ear alone, but not its bass.
    shadowed = flights_s[odd] - flights_s.min() > SHADOW_S
    return None if shadowed and abs(found.bands_db[odd, :3].mean()) < BASS_DB else odd


def _turn(plan: Plan, before: PositionTake, after: PositionTake) -> str:
    """In words, the least turn that gives a sphere this change of ITD; empty if none does."""
    if not plan.has_ears:
        return ""
    change_s = float(np.diff(after.row["arrival_s"] - before.row["arrival_s"])[0])
    source = columns(before.row, SOURCE)
    turns = np.array(sorted(range(-180, 180), key=abs))
    itds_s = plan.expected_itd_s(source + np.outer(turns, [1, 0, 0]))
    enough = (itds_s - itds_s[0]) * np.sign(change_s) >= abs(change_s)
    size = f": the ITD is {change_s * 1e6:+.0f} µs off"
    if abs(itds_s[0]) > SIDEWAYS_S or not enough.any():
        return size
    return f"{size}, as after a turn of about {abs(turns[enough.argmax()])}°"


def _spread(bands_db: Floats) -> Floats:
    rest = bands_db - np.median(bands_db, axis=-1, keepdims=True)
    return np.asarray(np.sqrt(np.mean(rest**2, axis=-1)))


def _largest(values: Floats) -> float:
    return float(values[np.abs(values).argmax()])
