"""The block renderer."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hrir import limits
from hrir.arrays import Floats, Ints, Spectrum
from hrir.errors import InputError, require_within, warn
from hrir.geometry.frames import describe, to_spherical
from hrir.geometry.tolerances import SPHERE
from hrir.interpolation.filters import Filters
from hrir.interpolation.neighbours import Blend, Neighbours
from hrir.render.convolution import Reverberation, gliding, partitions, steady
from hrir.render.paths import Position, Source
from hrir.sets.response_set import ResponseSet

HOP_S = 0.01
"""About how often a moving source's response is renewed."""
WIDE_GAP_DEG = 20
_STEP_VALUES = 1 << 17
"""Frames times receivers in one step: few enough for the processor's cache."""


class _Knot(NamedTuple):
    """A source's filter for one hop."""

    early: Floats
    """(R, early) the early part of the response, which is interpolated."""
    row: int
    """The row of the set's response that supplies the late part."""
    level: float


class Renderer:
    """Convolves a stream with a set's responses, in blocks of any length.

    The output does not depend on how the stream is cut into blocks, and is not scaled or clipped.

    Parameters
    ----------
    data : ResponseSet
        Its file must stay open meanwhile.
    sample_rate_hz : float
        The stream's; the responses are resampled to it.
    sources : Position, Orbit, Track, or a sequence of them
        One for each input channel.

    Attributes
    ----------
    latency : int
        Frames by which the output is late: 0, unless the responses are resampled.
    tail_frames : int
        How long the output rings on after the input.

    Raises
    ------
    InputError
        The rate is out of range, or there is no response or no source.
    """

    def __init__(
        self, data: ResponseSet, sample_rate_hz: float, sources: Source | Sequence[Source]
    ) -> None:
        require_within("The sample rate", sample_rate_hz, 4000, limits.SAMPLE_RATE_HZ, "Hz")
        sources = sources if isinstance(sources, Sequence) else [sources]
        if not len(data) or not sources:
            raise InputError("Rendering needs a response and a source. Give at least one of each.")
        if data.traits.is_headphones:
            raise InputError(
                "This set holds headphones, which have no directions to render. Give a head or a "
                "room as the set, and this file as --headphones."
            )
        self._neighbours = Neighbours(data.points)
        self._filters = filters = Filters(data, sample_rate_hz)
        self._said: set[str] = set()
        self.latency = filters.latency
        self.tail_frames = filters.samples - 1

        @lru_cache(len(sources) + 2)
        def late(row: int) -> Spectrum:
            return partitions(filters.whole(row), filters.early)

        self._voices = [
            _Voice(source, filters, self._locate, late, sample_rate_hz) for source in sources
        ]

    def move(self, position: Position, channel: int = 1) -> None:
        """Move one input channel's source. It glides there within about 40 ms.

        Parameters
        ----------
        position : Position
        channel : int
            Counted from 1.

        Raises
        ------
        InputError
            There is no such channel.
        """
        require_within("The channel", channel, 1, len(self._voices))
        self._voices[channel - 1].source = position

    def process(self, block: ArrayLike) -> Floats:
        """Render the stream's next block.

        Parameters
        ----------
        block : array_like
            (frames,) or (channels, frames), with one channel for each source.

        Returns
        -------
        ndarray
            (receivers, frames) float32.

        Raises
        ------
        InputError
            The block has another shape, or is not finite.
        """
        samples = np.atleast_2d(np.asarray(block, np.float32))
        if samples.shape[:-1] != (len(self._voices),):
            raise InputError(
                f"The block has shape {samples.shape}. Give ({len(self._voices)}, frames): one "
                "row for each source."
            )
        if not np.isfinite(samples).all():
            raise InputError("The audio holds samples that are not numbers. Export it again.")
        output = np.zeros((self._filters.receivers, samples.shape[1]), np.float32)
        step = max(_STEP_VALUES // len(output), 4096)
        for start in range(0, samples.shape[1], step):
            part = slice(start, start + step)
            for voice, signal in zip(self._voices, samples, strict=True):
                output[:, part] += voice.process(signal[part])
        return output

    def tail(self) -> Floats:
        """Return the (receivers, tail_frames) decay that follows the last block."""
        return self.process(np.zeros((len(self._voices), self.tail_frames), np.float32))

    @cached_property
    def _interpolate(self) -> Callable[[Blend], Floats]:
        from hrir.interpolation.interpolator import Interpolator

        return Interpolator(self._filters, self._neighbours).responses

    def _locate(self, positions: Floats) -> list[_Knot]:
        blend = self._neighbours.blend(positions)
        for kind, text in _coverage(self._filters, self._neighbours, positions, blend).items():
            if kind not in self._said:
                self._said.add(kind)
                warn(text)
        rows, levels = blend.strongest.tolist(), blend.level.tolist()
        in_place = not self._filters.has_model or blend.gap_deg.max() < 1e-4
        if in_place and (blend.delay_shares.max(axis=1) == 1).all():
            early = np.stack([self._filters.beginning(row) for row in rows])
            early *= blend.level[:, None, None]
        else:
            early = self._interpolate(blend)
        return list(map(_Knot, early, rows, levels))


class _Voice:
    """One source. Its position is read in the middle of each hop, and filters are cross-faded."""

    def __init__(
        self,
        source: Source,
        filters: Filters,
        locate: Callable[[Floats], list[_Knot]],
        late: Callable[[int], Spectrum],
        rate_hz: float,
    ) -> None:
        self.source, self._filters, self._locate, self._rate_hz = source, filters, locate, rate_hz
        self._hop = 1 << round(math.log2(HOP_S * rate_hz))
        self._frame = 0
        self._history = np.zeros(filters.early - 1 + self._hop, np.float32)
        self._knots: list[_Knot] = []
        """One for each hop, starting a hop before the current one."""
        self._last: tuple[bytes, _Knot] | None = None
        self._reverberation = None
        if filters.samples > filters.early:
            self._reverberation = Reverberation(filters.early, filters.receivers, late)

    def process(self, signal: Floats) -> Floats:
        hop, count = self._hop, len(signal)
        first, into = divmod(self._frame, hop)
        self._add_knots(np.arange(len(self._knots), (into + count - 1) // hop + 3) + first - 1)
        knots, known = self._knots, np.concatenate([self._history, signal])
        if all(knot is knots[0] for knot in knots):
            output = steady(known[hop:], knots[0].early)
        else:
            responses = np.stack([knot.early for knot in knots])
            output = gliding(known[hop - into :], responses, hop)[:, into : into + count]
        if self._reverberation:
            output += self._reverberation.process(
                signal, lambda at: knots[(into + at) // hop + 1][1:]
            )
        self._history, self._knots = known[count:], knots[(into + count) // hop :]
        self._frame += count
        return output

    def _add_knots(self, numbers: Ints) -> None:
        if not len(numbers):
            return
        positions = np.asarray(self.source.at((numbers + 0.5) * self._hop / self._rate_hz), float)
        key = positions[-1].tobytes()
        at_rest = positions.tobytes() == key * len(positions)
        if at_rest and self._last and self._last[0] == key:
            new = [self._last[1]]
        else:
            new = self._locate(positions[:1] if at_rest else positions)
        self._last = key, new[-1]
        self._knots += new * len(positions) if at_rest else new


def _coverage(
    filters: Filters, neighbours: Neighbours, positions: Floats, blend: Blend
) -> dict[str, str]:
    """Warnings about (K, 3) positions that were not measured: the first case of each kind."""
    if not neighbours.one_listener:
        nearest = describe(filters.data.points[blend.rows[0, 0]], "room")
        return {
            "room": "The set holds several places in a room, which are not interpolated. The "
            f"nearest is {nearest}; choose with --select."
        }
    targets, gap, outside = blend.targets, blend.gap_deg, blend.outside
    found = {}
    if outside.any():
        k = outside.argmax()
        invented = "Its response is invented from a model of the head, and from the edge"
        found["direction"] = (
            f"{_direction(targets[k]).capitalize()} lies outside what was measured. "
            f"{invented if filters.has_model else 'The edge is used instead'}: "
            f"{_direction(blend.reached[k])}."
        )
    if (wide := ~outside & (gap > WIDE_GAP_DEG)).any():
        k = wide.argmax()
        found["gap"] = (
            f"{_direction(targets[k]).capitalize()} is {gap[k]:.0f}° from the nearest measured "
            "direction, so its response is a rough guess."
        )
    if (beyond := np.abs(positions[:, 2] / blend.distance_m - 1) > SPHERE).any():
        k = beyond.argmax()
        found["distance"] = (
            f"A distance of {positions[k, 2]:.3g} m lies outside what was measured. The responses "
            f"at {blend.distance_m[k]:.3g} m are used instead, with the level following 1/distance."
        )
    if filters.data.origins is not None:
        used = (filters.data.origins[blend.rows] == "invented") & (blend.delay_shares > 0.5)
        if used.any() and "direction" not in found:
            place = _direction(targets[used.any(axis=1).argmax()])
            found["direction"] = f"The set's response at {place} was invented, and not measured."
    return found


def _direction(vector: Floats) -> str:
    return "azimuth {:g}°, elevation {:g}°".format(*to_spherical(vector)[:2].round(1) + 0.0)
