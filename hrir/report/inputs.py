"""The input of the figures and the report: a set, and its campaign's file if it has one."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hrir.analysis.metrics import room_figures
from hrir.arrays import Floats, Ints, Table
from hrir.dsp.filter_bank import Bands
from hrir.dsp.room.parameters import RoomParameters
from hrir.dsp.samples import audible, decibels
from hrir.errors import HrirWarning, InputError
from hrir.exchange.loading import open_file, open_reference
from hrir.files import PathLike
from hrir.geometry.frames import POINT, describe
from hrir.sets.response_set import ResponseSet
from hrir.store.reader import Store
from hrir.store.records import points_of

Progress = Callable[[int, int], None]
"""A callback that receives the number of responses analysed so far, and the total."""


@dataclass(frozen=True, eq=False)
class Survey:
    """A set to report on, with its campaign's records and the analyses that figures share."""

    data: ResponseSet
    """The set, which is empty while a campaign has no good take."""
    path: Path | None = None
    store: Store | None = None
    remarks: list[str] = field(default_factory=list)
    """The warnings that reading the file gave."""
    bands: Bands = "octave"
    reference: ResponseSet | None = None
    """The free-field reference from which sound strength G is computed."""
    progress: Progress | None = None

    @property
    def has_ears(self) -> bool:
        """Whether the set is of a head, with two microphones that are side by side."""
        if not self.data.is_binaural:
            return False
        apart_m = np.ptp([ear.position_m for ear in self.data.receivers], axis=0)
        return bool(apart_m[1] == apart_m.max())

    @cached_property
    def good(self) -> Table:
        """The latest good take of each position, in the order of their recording."""
        if self.store is None:
            return np.zeros(0, POINT)
        return self.store.takes[np.sort(self.store.progress.good_rows)]

    @cached_property
    def flagged(self) -> Table:
        return np.zeros(0, POINT) if self.store is None else self.store.flagged

    @cached_property
    def missing(self) -> Table:
        """The planned points that are neither measured nor flagged."""
        if self.store is None or not self.store.counts["missing"]:
            return np.zeros(0, POINT)
        progress = self.store.progress
        return self.store.header.points[(progress.good < 0) & (progress.flagged < 0)]

    @cached_property
    def all_points(self) -> Table:
        """The set's positions, then the flagged and the missing ones."""
        return np.concatenate([self.data.points, points_of(self.flagged), self.missing])

    @cached_property
    def all_labels(self) -> tuple[str, ...]:
        """The label of each of `all_points`."""
        absent = self.all_points[len(self.data) :]
        return self.data.labels + (self.store.header.labels_of(absent) if self.store else ())

    def values(self, column: str) -> Floats:
        """The finite values in a column of the good takes."""
        values = self.good[column] if len(self.good) else np.zeros(0)
        return np.asarray(values[np.isfinite(values)], float)

    @cached_property
    def snr_db(self) -> Floats | None:
        """(M,) the worst microphone's peak-to-noise ratio, or None if the set has none."""
        snr_db = self.data.snr_db
        if snr_db is None or not np.isfinite(snr_db).any():
            return None
        return np.asarray(np.fmin.reduce(snr_db, axis=1))

    @cached_property
    def levels_db(self) -> Floats:
        """(M, R) broadband gains; NaN where a response is silent or not a number."""
        if not len(self.data):
            return np.zeros((0, len(self.data.receivers)))
        return self.data.collect(
            lambda block: np.where(audible(block), decibels(np.linalg.norm(block, axis=-1)), np.nan)
        )

    @cached_property
    def room(self) -> RoomParameters:
        return self._analysed(self.data)

    def room_at(self, rows: Ints) -> RoomParameters:
        """Compute room parameters for only these rows, which must be in rising order."""
        return self.room if len(rows) == len(self.data) else self._analysed(self.data.subset(rows))

    def _analysed(self, data: ResponseSet) -> RoomParameters:
        return room_figures(
            data, bands=self.bands, reference=self.reference, progress=self.progress
        )


def position_names(data: ResponseSet) -> list[str]:
    """Describe each position, adding the source's direction where a room position is ambiguous."""
    names = [describe(point, data.kind) for point in data.points]
    if data.traits.is_headphones:
        return names
    if data.origins is not None:
        seen = (describe(point, "hrir") for point in data.points)
        return [f"{name}, {origin}" for name, origin in zip(seen, data.origins, strict=True)]
    if data.traits.by_direction or (data.traits.is_array and len(set(names)) == len(names)):
        return names
    pairs = zip(names, data.points, strict=True)
    return [f"{name}, {describe(point, 'hrir')}" for name, point in pairs]


def spread(count: int, most: int) -> Ints:
    """Up to `most` of the numbers below `count`, evenly spaced."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


@contextmanager
def open_survey(source: PathLike | ResponseSet, name: str | None = None) -> Iterator[Survey]:
    """Open an HDF5 file's named or newest set, a SOFA file, or a set in memory, as a `Survey`."""
    if isinstance(source, ResponseSet):
        if name is not None:
            raise InputError(f"A set was given, and also the name {name!r}. Leave out the name.")
        yield Survey(source)
        return
    with ExitStack() as stack:
        with collected_warnings() as remarks:
            data, store = stack.enter_context(open_file(source, name))
        if store is not None:
            store.warn_if_incomplete(name)
        yield Survey(data, Path(source), store, remarks)


@contextmanager
def analysing(
    survey: Survey,
    bands: Bands,
    reference: PathLike | ResponseSet | None,
    progress: Progress | None,
) -> Iterator[Survey]:
    """Yield the survey with the bands, reference and progress callback for its room parameters."""
    if not survey.data.traits.in_room and (bands != "octave" or reference is not None):
        raise InputError(
            f"Bands and a reference apply only to a room's parameters, but this set's kind is "
            f"{survey.data.kind!r}. Leave them out."
        )
    with open_reference(reference) as opened:
        yield replace(survey, bands=bands, reference=opened, progress=progress)


@contextmanager
def collected_warnings(pass_on: bool = True) -> Iterator[list[str]]:
    """Yield a list that receives the block's `HrirWarning` messages when the block ends.

    With `pass_on`, those warnings are then issued as usual.
    """
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HrirWarning)
        yield messages
    for each in caught:
        ours = issubclass(each.category, HrirWarning)
        if ours:
            messages.append(str(each.message))
        if pass_on or not ours:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
