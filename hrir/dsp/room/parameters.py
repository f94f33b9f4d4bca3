"""Room acoustic parameters per band, after ISO 3382-1.

Everything is worked out from each band's energies in 1 ms steps, which makes large sets quick.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from itertools import chain
from typing import Any, Self

import numpy as np

from hrir.arrays import Floats, Ints
from hrir.dsp.filter_bank import OCTAVES_HZ, Bands, Bank, filter_bank
from hrir.dsp.onsets import onsets
from hrir.dsp.room import energy_ratios, sti
from hrir.dsp.room.edc import Decays, decay_times, find_decays
from hrir.dsp.room.energy_ratios import DIRECT_HALF_WIDTH_S
from hrir.dsp.room.flags import Flag as Flag
from hrir.dsp.room.iacc import early_and_late
from hrir.dsp.room.truncation import ends_level
from hrir.dsp.samples import audible, block_energies, cut
from hrir.errors import require_within

LONG_PRE_DELAY_S = 0.1  # 34 m of air
_THREADS = 2
_BATCH = 6  # responses that are filtered in one call
_CURVE_POINTS = {"octave": 200, "third": 100}


@dataclass(frozen=True, eq=False)
class RoomParameters:
    """Figures and flags are (..., B), for B bands. A figure that cannot be trusted is NaN."""

    bands_hz: Floats
    edt_s: Floats
    t20_s: Floats
    t30_s: Floats
    c50_db: Floats
    c80_db: Floats
    drr_db: Floats
    """What arrives within 2.5 ms of the onset, against the rest."""
    flags: Ints
    """`Flag` bits; `flag_names` gives their names."""
    onset_s: Floats
    """(...,) the pre-delay that was removed."""
    curve_times_s: Floats
    """(T,) from the onset."""
    curves_db: Floats
    """(..., B, T) energy decay curves from 0 dB; NaN once they are in the noise."""
    d50: Floats
    """The share of the energy that arrives within 50 ms, from 0 to 1."""
    ts_s: Floats
    """The centre time."""
    level_db: Floats
    """The whole response's gain in the band, less its noise: 0 dB for a unit impulse."""
    strength_db: Floats
    """That level over the source's at 10 m in the free field. NaN without a reference."""
    iacc_early: Floats
    """The interaural cross-correlation of the first 80 ms. NaN without ears."""
    iacc_late: Floats
    """The interaural cross-correlation after 80 ms."""
    sti: Floats
    """(...,) the speech transmission index, without background noise or masking."""
    sti_flags: Ints
    """(...,) `Flag` bits that say why there is none."""

    @classmethod
    def withheld(cls, shape: tuple[int, ...], rate_hz: float, bands: Bands) -> Self:
        """Parameters that are all NaN, to be filled in for responses of `shape` (..., samples)."""
        require_within("The sample rate", rate_hz, 1000, 1e7, "Hz")
        bands_hz = filter_bank(rate_hz, bands).bands_hz.copy()
        each, banded = shape[:-1], (*shape[:-1], len(bands_hz))
        made: dict[str, Any] = {
            "bands_hz": bands_hz,
            "flags": np.zeros(banded, np.uint8),
            "onset_s": np.full(each, np.nan),
            "curve_times_s": np.linspace(0, shape[-1] / rate_hz, _CURVE_POINTS[bands]),
            "curves_db": np.full((*banded, _CURVE_POINTS[bands]), np.nan, np.float32),
            "sti": np.full(each, np.nan),
            "sti_flags": np.zeros(each, np.uint8),
        }
        rest = {f.name: np.full(banded, np.nan) for f in fields(cls) if f.name not in made}
        return cls(**made, **rest)

    def rows(self, rows: slice) -> Self:
        """A view of some of the first axis."""
        names = {f.name for f in fields(self)} - {"bands_hz", "curve_times_s"}
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def room_parameters(
    responses: Floats, sample_rate_hz: float, bands: Bands = "octave", *, ears: bool = False
) -> RoomParameters:
    """The parameters of (..., samples) responses, in the bands that lie below Nyquist.

    Each response is timed from its own onset. With `ears`, they are (..., 2, samples).
    """
    found = RoomParameters.withheld(responses.shape, sample_rate_hz, bands)
    bank, delays_s = filter_bank(sample_rate_hz, bands), np.zeros(responses.shape[:-1])
    for _ in fill(found, responses, bank, delays_s, ears):
        pass
    return found


@dataclass(frozen=True, eq=False)
class _Start:
    """A response from just before its onset to before any fade, with a peak of 1."""

    at: tuple[int, ...]
    samples: Floats
    peak: float


@dataclass(frozen=True, eq=False)
class _Filtered:
    start: _Start
    energies: energy_ratios.Energies
    delays_s: Floats
    speech: Floats | None
    """(7, T) energies in STI's octaves, where the bands are others and the rate has them."""


def fill(
    found: RoomParameters, responses: Floats, bank: Bank, delays_s: Floats, ears: bool
) -> Iterator[int]:
    """Write the parameters of (..., samples) responses into `found`.

    `delays_s` (...,) is added to their onsets. Yields 1 for each finished response. Only the
    filters run in other threads, because the many small steps after them would contend for the GIL.
    """
    starts = []
    for at in np.ndindex(responses.shape[:-1]):
        if start := _start(found, at, responses[at], bank.rate_hz, float(delays_s[at])):
            starts.append(start)
        else:
            yield 1
    batches = (starts[first : first + _BATCH] for first in range(0, len(starts), _BATCH))
    filtering = partial(_filtered, bank=bank, speech=_speech_bank(bank.rate_hz))
    left: dict[tuple[int, ...], Decays] = {}
    with ThreadPoolExecutor(_THREADS) as pool:
        for one in chain.from_iterable(pool.map(filtering, batches)):
            decays, pair = _fill_bands(found, one, bank), one.start.at[:-1]
            if ears and pair in left:
                both = left.pop(pair), decays
                _fill_iacc(found, pair, responses[pair], delays_s[pair], bank, both)
            elif ears:
                left[pair] = decays
            yield 1


def _start(
    found: RoomParameters, at: tuple[int, ...], response: Floats, rate_hz: float, delay_s: float
) -> _Start | None:
    """Write the onset into `found` and trim the response. If it is unusable, flag it instead."""
    if not audible(response):
        found.flags[at] = found.sti_flags[at] = Flag.NO_SIGNAL
        return None
    peak = float(np.abs(response).max())
    response = response[: np.flatnonzero(response)[-1] + 1].astype(float) / peak
    onset = float(onsets(response, rate_hz))
    found.onset_s[at] = onset / rate_hz + delay_s
    if found.onset_s[at] > LONG_PRE_DELAY_S:
        found.flags[at] = Flag.PRE_DELAY
    start = round(onset) - round(DIRECT_HALF_WIDTH_S * rate_hz)
    response = _without_fade(cut(response, start, len(response) - start))
    if fault := _fault(response, rate_hz):
        found.flags[at] |= fault.value
        found.sti_flags[at] = fault
        return None
    return _Start(at, response, peak)


@lru_cache(maxsize=4)
def _speech_bank(rate_hz: float) -> Bank | None:
    """STI's octaves, if the rate has them all."""
    octaves = filter_bank(rate_hz, "octave")
    wanted = np.isin(octaves.bands_hz, sti.OCTAVES_HZ)
    return octaves.only(wanted) if wanted.sum() == len(sti.OCTAVES_HZ) else None


def _filtered(starts: list[_Start], bank: Bank, speech: Bank | None) -> list[_Filtered]:
    responses = [start.samples for start in starts]
    spoken: list[Floats | None] = [None] * len(starts)
    if speech and not set(bank.bands_hz) <= set(OCTAVES_HZ):
        bands = speech.filtered(energy_ratios.stacked(responses))
        steps = np.stack([block_energies(band, bank.step) for band in bands], axis=1)
        spoken = [steps[row, :, : len(each) // bank.step] for row, each in enumerate(responses)]
    energies = energy_ratios.band_energies(responses, bank)
    return list(map(_Filtered, starts, energies, map(bank.delays_s, responses), spoken))


def _fill_bands(found: RoomParameters, one: _Filtered, bank: Bank) -> Decays:
    at, decays = one.start.at, find_decays(one.energies.steps, bank)
    times, time_flags = decay_times(decays, bank)
    ratios, ratio_flags = energy_ratios.ratios(decays, one.energies, bank)
    ts_s, centre_flags = energy_ratios.centre_times(decays, one.energies, one.delays_s)
    level_db = 10 * np.log10(decays.totals / bank.gains) + 20 * np.log10(one.start.peak)
    for name, values in (times | ratios | {"ts_s": ts_s, "level_db": level_db}).items():
        getattr(found, name)[at] = values
    found.flags[at] |= time_flags | ratio_flags | centre_flags
    found.curves_db[at] = decays.curves_db(found.curve_times_s + DIRECT_HALF_WIDTH_S)

    speech = _speech_bank(bank.rate_hz)
    if speech is None:
        found.sti_flags[at] = Flag.LOW_RATE
        return decays
    if one.speech is None:
        spoken = decays.only(np.isin(bank.bands_hz, speech.bands_hz))
    else:
        spoken = find_decays(one.speech, speech)
    found.sti[at], found.sti_flags[at] = sti.sti(spoken)
    return decays


def _fill_iacc(
    found: RoomParameters,
    at: tuple[int, ...],
    ears: Floats,
    delays_s: Floats,
    bank: Bank,
    decays: tuple[Decays, Decays],
) -> None:
    """Both ears are timed from the earlier onset."""
    starts = np.round((found.onset_s[at].min() - delays_s - DIRECT_HALF_WIDTH_S) * bank.rate_hz)
    pair = np.array([cut(ears[ear], int(starts[ear]), ears.shape[-1]) for ear in (0, 1)], float)
    found.iacc_early[at], found.iacc_late[at], flags = early_and_late(pair, bank, decays)
    found.flags[at] |= flags


def _without_fade(response: Floats) -> Floats:
    """Drop an end that falls away below the trend: it would pass for a low noise floor."""
    step = len(response) // 40
    if step < 16:
        return response
    levels_db = 10 * np.log10(block_energies(response, step)[:40] + 1e-300)
    blocks = np.arange(40)
    # Theil and Sen's line through the middle; scipy's takes ten times as long.
    one, other = np.add(np.triu_indices(16, 1), 12)
    slope = np.median((levels_db[other] - levels_db[one]) / (other - one))
    start = np.median((levels_db - slope * blocks)[12:28])
    last = np.flatnonzero(levels_db >= start + slope * blocks - 1.5)[-1]
    return response if last == 39 else response[: (last + 1) * step]


def _fault(response: Floats, rate_hz: float) -> Flag:
    """The flag that rules out all bands: a length under 50 ms, or an end that is still loud."""
    if len(response) < 0.05 * rate_hz:
        return Flag.CUT_SHORT
    tenth = len(response) // 10
    if np.abs(response[-tenth:]).max() < 0.1:
        return Flag(0)
    return Flag.NOISE if ends_level(response, rate_hz) else Flag.CUT_SHORT
