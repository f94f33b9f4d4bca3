"""The steps that all exports share: checks, choice of distance, delays, rate and length."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hrir import limits
from hrir.arrays import Floats
from hrir.diagnosis.record import examined, findings_of, warn_of
from hrir.errors import InputError, require_within, warn
from hrir.geometry.frames import LISTENER, ORIENTATION, SOURCE, SPEAKER, columns, describe
from hrir.geometry.tolerances import SAME_M
from hrir.sets.delays import with_delays_applied
from hrir.sets.doubts import STALE
from hrir.sets.findings import WARNING, Finding, naming_file, remedied_from
from hrir.sets.response_set import BLOCK_VALUES, ResponseSet
from hrir.store.hdf import StoredRows
from hrir.store.records import MEASURED

RATES_HZ = (8000, limits.SAMPLE_RATE_HZ)
"""The lowest and highest sample rate of any export."""
_EARLIER = "On record for the set as it was stored, before any change: "
_ROUNDING_DB = 0.05
_EARLY_SHARE = 0.05
"""A larger share of the energy in the first two samples indicates an onset, not noise."""


def prepared(
    data: ResponseSet,
    distance_m: float | None,
    sample_rate_hz: float | None,
    length_s: float | None,
    keep_delays: bool,
) -> ResponseSet:
    """Check a set and apply the export options lazily. Gain and time zero are kept."""
    if len(data) == 0 or 0 in data.responses.shape:
        raise InputError("The set holds no responses. Measure at least one position first.")
    if not np.isfinite(columns(data.points, SOURCE + LISTENER + ORIENTATION + SPEAKER)).all():
        raise InputError("A position is NaN or infinite. Correct the set's positions.")
    findings = current_findings(data)
    warn_of(finding for finding in findings if finding.kind != STALE)
    data = replace(data, findings=tuple(findings))
    if distance_m is not None:
        data = _at_distance(data, distance_m)
    if not keep_delays:
        data = with_delays_applied(data)
    if sample_rate_hz is not None:
        require_within("The sample rate", sample_rate_hz, *RATES_HZ, "Hz")
        if sample_rate_hz != data.sample_rate_hz:
            _warn_of_early_sound(data)
        data = data.at_rate(sample_rate_hz)
    return data if length_s is None else shortened(data, length_s)


def require_whole_rate(rate_hz: float) -> None:
    if abs(rate_hz - round(rate_hz)) > 1e-6:
        raise InputError(f"WAV cannot hold the rate {rate_hz} Hz. Give a whole number with --rate.")


def finite_blocks(data: ResponseSet, group: int = 1) -> Iterator[Floats]:
    """Yield (rows, R, N) blocks, each a multiple of `group` rows. Refuse NaN and infinity."""
    step = group * max(1, BLOCK_VALUES // (group * len(data.receivers) * data.samples))
    for start in range(0, len(data), step):
        block = data.responses[start : start + step]
        sound = np.isfinite(block).all(axis=(1, 2))
        if not sound.all():
            raise InputError(
                f"The response at {describe(data.points[start + sound.argmin()], data.kind)} "
                "holds NaN or infinity. Nothing was written; measure that position again."
            )
        yield block


def written_blocks(data: ResponseSet, group: int = 1) -> Iterator[Floats]:
    """`finite_blocks` for a file that keeps the set's gain, with a warning if it can clip."""
    peak, count = 0.0, 0
    for block in finite_blocks(data, group):
        peak, count = max(peak, float(block.max()), -float(block.min())), count + len(block)
        if count == len(data) and (over_db := 20 * np.log10(max(peak, 1))) > _ROUNDING_DB:
            warn_of_clipping(data, over_db, "The responses peak")
        yield block


def warn_of_clipping(data: ResponseSet, over_db: float, subject: str) -> None:
    message = (
        f"{subject} {over_db:.1f} dB above full scale. The file holds that, but a player can clip "
        f"it. Turn the input down, or run `hrir process FILE --gain {-np.ceil(over_db):g}` and "
        "export again."
    )
    is_processed = data.name != MEASURED
    warn(naming_file(remedied_from(data.name, message) if is_processed else message, data.path))


def distances_text(data: ResponseSet) -> str:
    values = [f"{value:g}" for value in np.unique(data.points["distance_m"].round(3))]
    return ", ".join(values if len(values) <= 12 else [*values[:6], "...", values[-1]]) + " m"


def _at_distance(data: ResponseSet, distance_m: float) -> ResponseSet:
    chosen = np.abs(data.points["distance_m"] - distance_m) <= SAME_M
    if not chosen.any():
        raise InputError(
            f"The set has no position at {distance_m:g} m. It has {distances_text(data)}; "
            "give one of them with --distance."
        )
    return data.subset(chosen)


def _warn_of_early_sound(data: ResponseSet) -> None:
    """Warn if onsets are so early that the resampling filter's pre-ringing would be cut off."""
    early = data.collect(
        lambda block: np.square(block[..., :2]).sum(-1) > _EARLY_SHARE * np.square(block).sum(-1)
    )
    if early.any():
        warn(
            f"{early.sum()} responses begin at their first samples, as minimum-phase ones do, and "
            "resampling changes their spectra. Export at the set's own rate, or resample before "
            "--minimum-phase with `hrir process --rate`."
        )


def shortened(data: ResponseSet, length_s: float) -> ResponseSet:
    """Fade the responses out by `length_s`, with a warning if that removes significant energy."""
    from hrir.processing.steps import window

    rate = data.sample_rate_hz
    if np.round(length_s * rate) == data.samples:
        return data
    require_within("The length", length_s, 8 / rate, data.samples / rate, "s")
    return window(data, length_s, fade_in_s=0, fade_out_s=None, keep_start=True)[0]


def current_findings(data: ResponseSet) -> list[Finding]:
    """Return a set's stored findings, or examine it again if it has been changed in Python.

    A changed set also keeps the stored findings that the new examination lacks: a run has more
    evidence than the responses, and a whole set more than a subset.
    """
    if data.findings is None or _is_as_stored(data):
        return findings_of(data)
    # A doubt on record is not given again in other words.
    doubted = {each.kind for each in data.history.doubts}
    found = [each for each in examined(data) if each in data.findings or each.kind not in doubted]
    kinds = {each.kind for each in found}
    earlier = [
        each
        for each in data.findings
        if each not in found and (each.severity == "doubt" or each.kind not in kinds)
    ]
    return found + [
        each
        if each.severity == "doubt" or each.kind == WARNING
        else replace(each, message=_EARLIER + each.message)
        for each in earlier
    ]


def _is_as_stored(data: ResponseSet) -> bool:
    """Tell whether the set still equals the one in its file.

    Samples in memory may have been changed in place, so they never count as unchanged.
    """
    if not isinstance(data.responses, StoredRows) or not data.responses.dataset:
        return False
    group = data.responses.dataset.parent
    delays_s = group["delays_s"][()] if "delays_s" in group else None
    return bool(
        data.name == group.name.rpartition("/")[2]
        and data.kind == group.file.attrs["kind"]
        and data.sample_rate_hz == group.attrs["sample_rate_hz"]
        and np.array_equal(data.points, group["points"][()])
        and np.array_equal(np.asarray(data.delays_s), np.asarray(delays_s))
    )
