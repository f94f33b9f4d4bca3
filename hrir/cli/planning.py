"""Commands that touch no hardware: init, devices and plan."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hrir.cli import console
from hrir.cli.console import CampaignFile, Force, Json
from hrir.errors import AudioError, warn

if TYPE_CHECKING:
    from hrir.audio.devices import Device, Direction


def init(
    template: Annotated[str, typer.Argument(help="The kind of rig; see --list.")] = "turntable",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="By default campaign.toml or reference.toml."),
    ] = None,
    show: Annotated[bool, typer.Option("--list", help="List the templates.")] = False,
    like: Annotated[
        Path | None, typer.Option(metavar="CAMPAIGN", help="Write this campaign's reference.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a commented campaign file."""
    from hrir.campaign.templates import templates, write_template
    from hrir.system import quoted

    if show:
        console.say(console.table(templates().items()))
        return
    output = output or Path("reference.toml" if like else "campaign.toml")
    write_template(template, output, like=like, force=force)
    step = "Put the microphones in place as it says" if like else "Edit it"
    console.say(f"Wrote {output}. {step}, then see `hrir plan {quoted(output)}`.")


def devices(
    campaign: Annotated[
        Path | None,
        typer.Argument(metavar="[CAMPAIGN]", help="Show which devices have its channels."),
    ] = None,
    as_json: Json = False,
) -> None:
    """List audio devices and serial ports."""
    from hrir.audio.devices import list_devices
    from rigs.links import serial_ports

    try:
        found = list_devices()
    except AudioError as error:
        warn(str(error))
        found = []
    audio = [asdict(device) for device in found]
    verdict: list[str] = []
    if campaign:
        fits, verdict = _fits(found, campaign)
        audio = [row | {"fits": fit} for row, fit in zip(audio, fits, strict=True)]
    ports = [{"port": port, "description": about} for port, about in serial_ports()]
    parts = [
        console.table([list(rows[0]), *(list(row.values()) for row in rows)])
        if rows
        else f"No {name}."
        for name, rows in (("audio devices", audio), ("serial ports", ports))
    ]
    parts[1:1] = verdict
    console.result({"audio": audio, "serial": ports}, as_json, "\n\n".join(parts))


def _fits(found: list["Device"], path: Path) -> tuple[list[str], list[str]]:
    """What each device can do for a campaign, and paragraphs on what the campaign needs."""
    from hrir.audio.devices import more_channels_advice
    from hrir.campaign.loading import load_campaign
    from hrir.capture.hardware import outputs_in_use

    campaign = load_campaign(path)
    loopback = [campaign.audio.loopback.input] if campaign.audio.loopback else []
    needs: dict[Direction, int] = {
        "input": max(*(each.input for each in campaign.microphone), *loopback, 1),
        "output": outputs_in_use(campaign)[-1],
    }
    able = [[way for way, top in needs.items() if each.channels(way) >= top] for each in found]
    verdict = [
        f"The campaign uses inputs up to {needs['input']} and outputs up to {needs['output']}. "
        "It needs an entry that fits both, or one for the input and one for the output."
    ]
    verdict += [
        f"No entry has {way} {top}. {more_channels_advice(found, way, top)}".rstrip()
        for way, top in needs.items()
        if not any(way in ways for ways in able)
    ]
    return ["both" if len(ways) == 2 else "".join(ways) or "no" for ways in able], verdict


def plan(campaign: CampaignFile, as_json: Json = False) -> None:
    """Show a campaign's positions, duration and disk space.

    No hardware is touched.
    """
    from hrir.campaign.headphone_keys import RESEAT_S, cups
    from hrir.campaign.loading import load_campaign
    from hrir.campaign.plan import make_plan
    from hrir.campaign.summary import LIVE_DECAY_S, summarise

    loaded = load_campaign(campaign)
    figures = summarise(make_plan(loaded))
    guessed = ", ".join(figures["assumed_speeds"])
    megabytes = math.ceil(figures["disk_bytes"] / 1e6)
    decay = f"measured before the first move; {figures['assumed_decay_s']:g} s is assumed here"
    if (live_s := figures["live_room_duration_s"] or 0) > 1.05 * figures["duration_s"]:
        decay += f". With {LIVE_DECAY_S:g} s, the duration is {console.duration(live_s)}"
    text = {
        "Campaign": figures["title"] or campaign,
        **({"Room": str(loaded.room.known)} if figures["room"] else {}),
        "Positions": len(figures["positions"]),
        **(
            {}
            if figures["rotation"]
            else {"Takes": figures["takes"], "Rig stops": figures["stops"]}
        ),
        **{name: "{:g} to {:g}".format(*ends) for name, ends in figures["travel"].items()},
        **_rotation(figures["rotation"]),
        "Drift method": figures["drift_method"],
        "Room's decay": decay,
        "Duration": console.duration(figures["duration_s"])
        + (f", a guess: give speed_per_s for {guessed}" if guessed else ""),
        "Disk space": f"{megabytes:,} MB, and twice that while closing",
    }
    if loaded.traits.is_headphones:
        text = {
            "Campaign": text["Campaign"],
            "Seatings": text["Positions"],
            "Level": f"{loaded.sweep.level_dbfs:g} dBFS",
            "Outputs": "{} left, {} right".format(
                *(loaded.speaker[n - 1].output for n in cups(loaded))
            ),
            "Drift method": text["Drift method"],
            "Duration": f"{text['Duration']}, with {RESEAT_S:g} s for each reseating",
            "Disk space": text["Disk space"],
        }
    console.result(figures, as_json, console.fields(text))


def _rotation(figures: dict[str, Any] | None) -> dict[str, str]:
    if not figures:
        return {}
    lasting = console.duration(figures["turning_s"])
    at_rest = f"{figures['still_stops']} stops, to fit and to prove the angles"
    if beyond := figures["stops_beyond_reach"]:
        at_rest += f"; and {beyond} near the limits, which leave no room for a run-up"
    return {
        "Turning": f"{figures['speed_deg_per_s']:.3g} deg/s, for {lasting}; "
        f"that holds up to {figures['holds_hz']:.0f} Hz",
        "At rest": at_rest,
    }
