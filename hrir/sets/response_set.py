"""A set of responses with their positions: what processing, export and rendering work on."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.dsp.samples import cut, resample_responses
from hrir.errors import InputError
from hrir.geometry.frames import SOURCE, columns, to_cartesian
from hrir.kinds import Kind, traits
from hrir.sets import selection

BLOCK_VALUES = 1 << 21


class Rows(Protocol):
    """(M, R, N) responses that are read when indexed. An ndarray is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> Any: ...


@dataclass(frozen=True)
class Receiver:
    name: str
    position_m: tuple[float, float, float]
    """Relative to the listener."""


@dataclass(frozen=True, eq=False)
class ResponseSet:
    """M positions, R receivers and N samples. Of two ears, the left is first."""

    responses: Rows
    """(M, R, N). Index its first axis with a number, a slice or an array of rows."""
    sample_rate_hz: float
    points: Table
    """(M,) rows of `hrir.geometry.frames.POINT`."""
    receivers: tuple[Receiver, ...]
    kind: str = "hrir"
    """``hrir``, ``reference``, ``brir`` or ``room``."""
    name: str = "measured"
    title: str = ""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    recipe: Mapping[str, Any] = field(default_factory=dict)
    """How the set was derived; empty for responses as measured."""
    delays_s: Floats | None = None
    """(M, R) delays that are held apart from the responses, and belong before them."""
    snr_db: Floats | None = None
    """(M, R) peak-to-noise ratios at the time of measurement."""

    def __len__(self) -> int:
        return len(self.points)

    @property
    def samples(self) -> int:
        """N."""
        return self.responses.shape[2]

    @property
    def traits(self) -> Kind:
        """What its `kind` implies."""
        return traits(self.kind)

    @property
    def is_binaural(self) -> bool:
        """Whether its receivers are the two ears of a head."""
        return self.traits.has_head and len(self.receivers) == 2

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The responses a few megabytes at a time, each block with its rows."""
        count, receivers, samples = self.responses.shape
        step = max(1, BLOCK_VALUES // (receivers * samples))
        for start in range(0, count, step):
            rows = slice(start, min(start + step, count))
            yield rows, self.responses[rows]

    def nearest(
        self, azimuth_deg: float, elevation_deg: float = 0, distance_m: float | None = None
    ) -> "ResponseSet":
        """The one position at the least great-circle angle from a direction, still unread.

        With `distance_m`, only the measured sphere closest to it is searched. Without, the
        farthest of equally near positions is taken. In a room, `select` the listener first.
        """
        row = selection.nearest_row(self.points, azimuth_deg, elevation_deg, distance_m)
        return self.subset(np.array([row]))

    def select(
        self,
        *,
        microphones: str | int | Sequence[str | int] | None = None,
        min_snr_db: float | None = None,
        **wanted: selection.Wanted | Sequence[selection.Wanted] | None,
    ) -> "ResponseSet":
        """The positions and microphones that pass every filter, still unread.

        Any column of `points` takes a number, a tuple ``(low, high)`` with both ends included, or
        a list of alternatives. Azimuths run counter-clockwise, so ``(-30, 30)`` is the front.
        `microphones` are names or numbers from 1, in the order wanted; each of them must reach
        `min_snr_db`. Raises `InputError` if nothing is left.
        """
        data = self
        if microphones is not None:
            names = [receiver.name for receiver in self.receivers]
            data = self.with_receivers(selection.microphone_rows(names, microphones))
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
        """(M, R, N) a copy of the responses.

        A set that holds `delays_s` apart has lost its ITDs without them, and is refused unless
        `without_delays` is true.
        """
        if self.delays_s is not None and self.delays_s.any() and not without_delays:
            raise InputError(
                f"The set {self.name!r} holds its delays apart, in delays_s, so its responses "
                "alone lack the time differences. Call hrir.with_delays_applied on it "
                "first, or pass without_delays=True and apply them yourself."
            )
        return np.asarray(self.in_memory().responses)

    def to_pyfar(self, *, without_delays: bool = False) -> tuple[Any, Any]:
        """A pyfar ``Signal`` of shape (M, R), and the (M,) ``Coordinates`` of the sources.

        The sources are as the listener sees them. Delays are treated as in `to_array`.
        """
        responses = self.to_array(without_delays=without_delays)
        import pyfar

        sources = pyfar.Coordinates(*to_cartesian(columns(self.points, SOURCE)).T)
        return pyfar.Signal(responses.astype(float), self.sample_rate_hz), sources

    def subset(self, rows: Ints | Mask) -> "ResponseSet":
        """The given rows, still unread."""
        kept = np.arange(len(self))[rows]
        shape = (len(kept), *self.responses.shape[1:])
        return replace(
            self,
            responses=Derived(lambda wanted: self.responses[kept[wanted]], shape),
            points=self.points[kept],
            delays_s=None if self.delays_s is None else self.delays_s[kept],
            snr_db=None if self.snr_db is None else self.snr_db[kept],
        )

    def with_receivers(self, order: Sequence[int]) -> "ResponseSet":
        """The given receivers, counted from 0, still unread."""
        order = list(order)
        shape = (len(self), len(order), self.samples)
        return replace(
            self,
            responses=Derived(lambda rows: self.responses[rows][:, order], shape),
            receivers=tuple(self.receivers[each] for each in order),
            delays_s=None if self.delays_s is None else self.delays_s[:, order],
            snr_db=None if self.snr_db is None else self.snr_db[:, order],
        )

    def mapped(
        self, change: Callable[[Ints, Floats], Floats], samples: int | None = None
    ) -> "ResponseSet":
        """A set whose responses are ``change(rows, block)``, worked out when they are read."""
        shape = (len(self), len(self.receivers), samples or self.samples)
        return replace(
            self, responses=Derived(lambda rows: change(rows, self.responses[rows]), shape)
        )

    def collect(self, figure: Callable[[Floats], Floats]) -> Floats:
        """(M, ...) a figure of every response, worked out block by block."""
        return np.concatenate([figure(block) for _, block in self.blocks()])

    def in_memory(self) -> "ResponseSet":
        """The set with its responses in an array, so that it outlives its file."""
        responses = np.empty(self.responses.shape, np.float32)
        for rows, block in self.blocks():
            responses[rows] = block
        return replace(self, responses=responses)

    def at_rate(self, sample_rate_hz: float) -> "ResponseSet":
        """The set resampled, with its gain and timing kept."""
        if sample_rate_hz == self.sample_rate_hz:
            return self
        count = math.ceil(self.samples * sample_rate_hz / self.sample_rate_hz)

        def convert(_: Ints, block: Floats) -> Floats:
            return cut(resample_responses(block, self.sample_rate_hz, sample_rate_hz), 0, count)

        return replace(self.mapped(convert, count), sample_rate_hz=sample_rate_hz)


@dataclass(frozen=True, eq=False)
class Derived:
    """`Rows` that `fetch` gives, as (rows, R, N), for an array of row numbers."""

    fetch: Callable[[Ints], Floats]
    shape: tuple[int, ...]

    def __getitem__(self, rows: Any, /) -> Floats:
        wanted = np.arange(self.shape[0])[rows]
        if not wanted.size:
            return np.empty((0, *self.shape[1:]), np.float32)
        return self.fetch(wanted.ravel()).reshape(*wanted.shape, *self.shape[1:])
