"""The rules that apply only to a headphone campaign, and which speaker is which cup."""

from collections.abc import Iterator

from hrir.campaign.model import Campaign, Speaker
from hrir.geometry.frames import to_cartesian

RESEAT_S = 10.0
"""The assumed time to take headphones off and put them on again."""
HIGHEST_START_HZ, LOWEST_STOP_HZ = 100, 3000
"""The sweep must cover this band, in which a leak is detected."""


def cups(campaign: Campaign) -> tuple[int, int]:
    """The left and the right speaker, from 1: as their places say, or else as they are listed."""
    first, second = map(_leftwards_m, campaign.speaker)
    return (2, 1) if first < second else (1, 2)


def headphone_faults(campaign: Campaign) -> Iterator[str]:
    if not campaign.traits.is_headphones:
        if campaign.headphones:
            yield f'[headphones] has no use with kind = "{campaign.kind}". Change or remove one.'
        return
    for name in ("speaker", "microphone"):
        if (count := len(getattr(campaign, name))) != 2:
            yield f"Headphones need two of [[{name}]], left and right, and the file has {count}."
    unused = {
        "[[axis]]": campaign.axis,
        "[grid]": campaign.grid.model_fields_set,
        "[tracker]": campaign.tracker,
        "rotation.continuous": campaign.rotation.continuous,
        "sweep.overlap": campaign.sweep.overlap,
        "A relay": any(speaker.relay for speaker in campaign.speaker),
    }
    for name in (name for name, given in unused.items() if given):
        yield f"{name} has no use with headphones. Remove it."
    sweep = campaign.sweep
    if sweep.start_hz > HIGHEST_START_HZ or (sweep.stop_hz or LOWEST_STOP_HZ) < LOWEST_STOP_HZ:
        yield (
            f"The sweep must cover {HIGHEST_START_HZ} to {LOWEST_STOP_HZ} Hz, or a leak would go "
            "unseen. Change sweep.start_hz and sweep.stop_hz."
        )
    if campaign.length_s < 0.02:
        yield (
            f"response.length_s is {campaign.length_s:g}, and a headphone's bass needs at least "
            "0.02. Lengthen it."
        )


def _leftwards_m(speaker: Speaker) -> float:
    direction = speaker.azimuth_deg, speaker.elevation_deg, 1
    return round(float((speaker.position_m or to_cartesian(direction))[1]), 6)
