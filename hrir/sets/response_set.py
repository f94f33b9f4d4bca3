"""A set of responses with their positions: what processing, export and rendering work on."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.dsp.samples import cut, resample_responses
from hrir.errors import InputError
from hrir.geometry.frames import SOURCE, columns, to_cartesian
from hrir.kinds import Kind, traits
from hrir.sets import selection
from hrir.sets.doubts import selected
from hrir.sets.findings import Finding, doubts, for_file
from hrir.sets.history import History
from hrir.sets.labels import for_rows

BLOCK_VALUES = 1 << 21
"""Samples read at once: 8 MB of float32, so that memory does not grow with the set."""
PER_RESPONSE = ("delays_s", "snr_db", "receivers_m", "uncertainty_m")
"""A set's optional (M, R, ...) arrays."""


class Rows(Protocol):
    """(M, R, N) responses that are read when indexed. An ndarray is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> Any: ...


@dataclass(frozen=True)
class Receiver:
    """One microphone of a set.

    Attributes
    ----------
    name
        Such as ``left``; `ResponseSet.select` finds the microphone by it.
    position_m
        x (ahead), y (left) and z (up) in metres, from the centre of the listener.
    """

    name: str
    position_m: tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class ResponseSet:
    """Impulse responses of M positions, R receivers and N samples, with their geometry.

    Methods give a new set and leave this one as it is. They are lazy: no samples are read until
    they are asked for, as by `to_array`, so a set's file must be open until then.

    Attributes
    ----------
    responses
        (M, R, N). Index its first axis with a number, a slice or an array of rows.
    sample_rate_hz
        Of the responses.
    points
        (M,) structured array of positions, with the columns that `make_points` describes.
    receivers
        The R microphones. Of two ears, the left is first.
    kind
        ``hrir``, ``reference``, ``brir``, ``room`` or ``headphones``.
    name
        The set's name in its file.
    title, metadata
        The campaign's own, such as ``subject`` and ``license``.
    recipe
        How the set was derived; empty for responses as measured.
    delays_s
        (M, R) delays that are stored separately, to be added to the responses, or None.
    snr_db
        (M, R) peak-to-noise ratios at the time of measurement, or None.
    findings
        The findings stored with the set, as `Store.findings` gives them, or None.
    labels
        (M,) each position's label, such as a seat, or ``""``. Several may share one.
    receivers_m
        (M, R, 3) the receivers' places at each position, in place of their `position_m`, or None.
    uncertainty_m
        (M, R, 3) standard errors in the room's x, y and z of self-calibrated positions, or None.
    origins
        (M,) ``measured``, ``interpolated`` or ``invented``; None unless the set was regridded.
    path
        The file that it was read from, which suggested commands name, or None.
    inherited
        Its `history` as it was measured or imported, before the steps of `recipe`.

    Examples
    --------
    >>> points = hrir.make_points([(0, 0, 1), (90, 0, 1), (180, 0, 1)])
    >>> omni = hrir.Receiver("omni", (0, 0, 0))
    >>> data = hrir.ResponseSet(np.eye(3, 64)[:, None], 48000, points, (omni,))
    >>> data.select(azimuth_deg=(-30, 100)).to_array().shape
    (2, 1, 64)
    >>> data.nearest(170).points["azimuth_deg"].tolist()
    [180.0]
    """

    responses: Rows
    sample_rate_hz: float
    points: Table
    receivers: tuple[Receiver, ...]
    kind: str = "hrir"
    name: str = "measured"
    title: str = ""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    recipe: Mapping[str, Any] = field(default_factory=dict)
    delays_s: Floats | None = None
    snr_db: Floats | None = None
    findings: tuple[Finding, ...] | None = None
    labels: tuple[str, ...] = ()
    receivers_m: Floats | None = None
    uncertainty_m: Floats | None = None
    origins: NDArray[np.str_] | None = None
    path: Path | None = None
    inherited: History = field(default_factory=History)

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", for_rows(self.labels, len(self.points)))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def samples(self) -> int:
        """N, the length of each response in samples."""
        return self.responses.shape[2]

    @property
    def traits(self) -> Kind:
        """What its `kind` implies."""
        return traits(self.kind)

    @property
    def is_binaural(self) -> bool:
        """Whether its receivers are the two ears of a head."""
        return self.traits.has_head and len(self.receivers) == 2

    @property
    def history(self) -> History:
        """What is still in the responses, what they were made from, and what is doubted."""
        history = self.inherited.after(self.recipe, self.kind)
        return replace(
            history,
            room=self.traits.in_room or history.room,
            doubts=history.doubts if self.findings is None else tuple(doubts(self.findings)),
        )

    @property
    def _per_response(self) -> dict[str, Any]:
        return {
            name: values for name in PER_RESPONSE if (values := getattr(self, name)) is not None
        }

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Read the responses a few megabytes at a time.

        Yields
        ------
        rows : slice
            The block's positions.
        block : ndarray
            (rows, R, N) their responses.
        """
        count, receivers, samples = self.responses.shape
        step = max(1, BLOCK_VALUES // (receivers * samples))
        for start in range(0, count, step):
            rows = slice(start, min(start + step, count))
            yield rows, self.responses[rows]

    def nearest(
        self, azimuth_deg: float, elevation_deg: float = 0, distance_m: float | None = None
    ) -> "ResponseSet":
        """Find the position at the least great-circle angle from a direction.

        In a room, `select` the listener's position first.

        Parameters
        ----------
        azimuth_deg, elevation_deg
            Counter-clockwise from ahead, and up from the horizontal plane.
        distance_m
            Search only the measured sphere closest to this radius. By default the farthest of
            equally near positions is taken.

        Returns
        -------
        ResponseSet
            Of one position.

        Raises
        ------
        InputError
            If a value is out of range, or the set is empty.
        """
        row = selection.nearest_row(self.points, azimuth_deg, elevation_deg, distance_m)
        return self.subset(np.array([row]))

    def select(
        self,
        *,
        microphones: str | int | Sequence[str | int] | None = None,
        min_snr_db: float | None = None,
        label: str | Sequence[str] | None = None,
        **wanted: selection.Wanted | Sequence[selection.Wanted] | None,
    ) -> "ResponseSet":
        """Keep the positions and microphones that pass every filter.

        Parameters
        ----------
        microphones
            Names, or numbers from 1, in the order wanted. By default all.
        min_snr_db
            The peak-to-noise ratio that each of those microphones must reach.
        label
            One of `labels`, or a list of alternatives. ``*`` stands for any text, and case counts
            only where it tells two labels apart.
        **wanted
            Any column of `points`, with a number, a tuple ``(low, high)`` with both ends included,
            or a list of alternatives. Azimuths run counter-clockwise, so ``(-30, 30)`` is the
            front.

        Returns
        -------
        ResponseSet
            With the positions in their present order.

        Raises
        ------
        InputError
            If a column, label or microphone is unknown, or nothing is left.
        """
        data = self
        if microphones is not None:
            names = [receiver.name for receiver in self.receivers]
            data = self.with_receivers(selection.microphone_rows(names, microphones))
        if label is not None:
            data = data.subset(selection.labelled(data.labels, label))
        given = {name: value for name, value in wanted.items() if value is not None}
        keep = selection.chosen(data.points, given)
        if min_snr_db is not None:
            if data.snr_db is None or np.isnan(data.snr_db).all():
                raise InputError("This set has no signal-to-noise ratios. Leave out min_snr_db.")
            worst = data.snr_db.min(axis=1)
            best = np.fmax.reduce(worst[keep])
            keep &= worst >= min_snr_db
            if not keep.any():
                raise InputError(
                    f"No position reaches min_snr_db={min_snr_db:g}; the best has {best:.1f} dB. "
                    "Ask for less."
                )
        return data.subset(keep)

    def to_array(self, *, without_delays: bool = False) -> Floats:
        """Read the responses into a new array.

        Parameters
        ----------
        without_delays
            Accept responses that lack their `delays_s`, and so their interaural time differences.

        Returns
        -------
        ndarray
            (M, R, N) float32.

        Raises
        ------
        InputError
            If the set holds delays apart and `without_delays` is false; see `with_delays_applied`.
        """
        if self.delays_s is not None and self.delays_s.any() and not without_delays:
            raise InputError(
                f"The set {self.name!r} holds its delays apart, in delays_s, so its responses "
                "alone lack the time differences. Call hrir.with_delays_applied on it "
                "first, or pass without_delays=True and apply them yourself."
            )
        return np.asarray(self.in_memory().responses)

    def to_pyfar(self, *, without_delays: bool = False) -> tuple[Any, Any]:
        """Read the set into pyfar's types.

        Parameters
        ----------
        without_delays
            As in `to_array`.

        Returns
        -------
        signal : pyfar.Signal
            Of channel shape (M, R).
        sources : pyfar.Coordinates
            (M,) the sources as the listener sees them, in metres.

        Raises
        ------
        InputError
            As in `to_array`.
        """
        responses = self.to_array(without_delays=without_delays)
        import pyfar

        sources = pyfar.Coordinates(*to_cartesian(columns(self.points, SOURCE)).T)
        return pyfar.Signal(responses.astype(float), self.sample_rate_hz), sources

    def subset(self, rows: Ints | Mask) -> "ResponseSet":
        """Keep positions by their row.

        Parameters
        ----------
        rows
            (K,) row numbers from 0, in the order wanted, or an (M,) boolean mask.

        Returns
        -------
        ResponseSet
            Of those positions.
        """
        kept = np.arange(len(self))[rows]
        points, shape = self.points[kept], (len(kept), *self.responses.shape[1:])
        return replace(
            self,
            responses=Derived(lambda wanted: self.responses[kept[wanted]], shape),
            points=points,
            findings=self.findings and selected(self.findings, self.points, points, self.kind),
            labels=tuple(self.labels[row] for row in kept.tolist()),
            origins=None if self.origins is None else self.origins[kept],
            **{name: values[kept] for name, values in self._per_response.items()},
        )

    def with_receivers(self, order: Sequence[int]) -> "ResponseSet":
        """Keep or reorder receivers.

        Parameters
        ----------
        order
            Indices into `receivers`, from 0.

        Returns
        -------
        ResponseSet
            With ``len(order)`` receivers.
        """
        order = list(order)
        shape = (len(self), len(order), self.samples)
        return replace(
            self,
            responses=Derived(lambda rows: self.responses[rows][:, order], shape),
            receivers=tuple(self.receivers[each] for each in order),
            **{name: values[:, order] for name, values in self._per_response.items()},
        )

    def mapped(
        self, change: Callable[[Ints, Floats], Floats], samples: int | None = None
    ) -> "ResponseSet":
        """Apply a function to the responses, each time that they are read.

        Parameters
        ----------
        change
            Takes (K,) row numbers and their (K, R, N) responses, and gives (K, R, `samples`).
        samples
            The length of what `change` gives. By default N.

        Returns
        -------
        ResponseSet
            With the changed responses.
        """
        shape = (len(self), len(self.receivers), samples or self.samples)
        return replace(
            self, responses=Derived(lambda rows: change(rows, self.responses[rows]), shape)
        )

    def collect(self, figure: Callable[[Floats], Floats]) -> Floats:
        """Compute a value for every position, without holding all responses in memory.

        Parameters
        ----------
        figure
            Takes a (K, R, N) block of responses, and gives (K, ...).

        Returns
        -------
        ndarray
            (M, ...) the blocks' results, joined.
        """
        return np.concatenate([figure(block) for _, block in self.blocks()])

    def in_memory(self) -> "ResponseSet":
        """Read the responses, so that the set outlives its file.

        Returns
        -------
        ResponseSet
            Whose `responses` is an (M, R, N) float32 array.
        """
        responses = np.empty(self.responses.shape, np.float32)
        for rows, block in self.blocks():
            responses[rows] = block
        return replace(self, responses=responses)

    def at_rate(self, sample_rate_hz: float) -> "ResponseSet":
        """Resample the responses, keeping their frequency response and timing.

        Parameters
        ----------
        sample_rate_hz
            The new rate.

        Returns
        -------
        ResponseSet
            Of the same duration, rounded up to a whole sample.
        """
        if sample_rate_hz == self.sample_rate_hz:
            return self
        count = math.ceil(self.samples * sample_rate_hz / self.sample_rate_hz)

        def convert(_: Ints, block: Floats) -> Floats:
            return cut(resample_responses(block, self.sample_rate_hz, sample_rate_hz), 0, count)

        return replace(self.mapped(convert, count), sample_rate_hz=sample_rate_hz)


@dataclass(frozen=True, eq=False)
class Derived:
    """Lazy `Rows`: `fetch` computes the (K, R, N) responses of an array of K row numbers."""

    fetch: Callable[[Ints], Floats]
    shape: tuple[int, ...]

    def __getitem__(self, rows: Any, /) -> Floats:
        wanted = np.arange(self.shape[0])[rows]
        if not wanted.size:
            return np.empty((0, *self.shape[1:]), np.float32)
        return self.fetch(wanted.ravel()).reshape(*wanted.shape, *self.shape[1:])


def read_from(data: ResponseSet, path: str | PathLike[str]) -> ResponseSet:
    """The set with `path` as its file, which the commands in its findings then name."""
    path = Path(path)
    findings = data.findings and tuple(for_file(data.findings, path))
    return replace(data, path=path, findings=findings)


def steps_in(recipe: Mapping[str, Any] | None) -> dict[str, Any]:
    """The processing steps of a set and of the sets that it was made from, with their results.

    If a step ran twice, the later result is given.
    """
    return {**steps_in(recipe.get("source")), **recipe.get("steps", {})} if recipe else {}
