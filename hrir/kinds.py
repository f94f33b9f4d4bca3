"""The kinds of campaign and set, and how they differ."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

KindName: TypeAlias = Literal["hrir", "reference", "brir", "room", "headphones"]


@dataclass(frozen=True)
class Kind:
    """What the rest of the program needs to know about one value of ``kind``."""

    title: str
    has_head: bool = False
    """The microphones are a listener's ears."""
    in_room: bool = False
    """The room is part of the response, which is therefore long and must not be gated."""
    is_reference: bool = False
    """The microphones stand in for a head's centre, to be divided out of another set."""
    is_headphones: bool = False
    """Each ear hears its own cup. A position is a seating, whose number is its ``speaker``."""

    @property
    def by_direction(self) -> bool:
        """A head in the free field: the source's direction and distance identify a position."""
        return self.has_head and not self.in_room

    @property
    def row_name(self) -> str:
        """What messages call one row of a set."""
        return "seating" if self.is_headphones else "position"

    @property
    def is_array(self) -> bool:
        """Bare microphones in a room: the array's place in the room identifies a position."""
        return self.in_room and not self.has_head


KINDS: dict[str, Kind] = {
    "hrir": Kind("Head-related responses", has_head=True),
    "reference": Kind("Free-field reference", is_reference=True),
    "brir": Kind("Binaural room responses", has_head=True, in_room=True),
    "room": Kind("Room responses", in_room=True),
    "headphones": Kind("Headphone responses", is_headphones=True),
}


def traits(name: str) -> Kind:
    """The kind of that name. A caller's own name for a set has none of the traits."""
    return KINDS.get(name) or Kind(name)
