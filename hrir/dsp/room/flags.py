"""The reasons for which a room's figure is withheld."""

import enum


class Flag(enum.IntFlag):
    """Why a band lacks figures, or what to know about those it has."""

    NO_SIGNAL = enum.auto()
    """Silence, or samples that are not numbers."""
    NOISE = enum.auto()
    """The noise floor is too high for at least one figure."""
    CUT_SHORT = enum.auto()
    """The response ends too early for at least one figure."""
    TOO_FAST = enum.auto()
    """A decay is too quick for the band's filter, as when the direct sound dominates."""
    UNEVEN = enum.auto()
    """T20 and T30 differ by over 20%; where no line fits at all, they are left out."""
    PRE_DELAY = enum.auto()
    """The sound starts after more than 0.1 s. That was removed, and the figures stand."""
    LOW_RATE = enum.auto()
    """The sample rate leaves out an octave that STI needs."""
    REFERENCE = enum.auto()
    """The free-field reference does not give this band's level, so there is no strength."""


def flag_names(flags: int) -> list[str]:
    return [str(flag.name).lower() for flag in Flag(int(flags))]
