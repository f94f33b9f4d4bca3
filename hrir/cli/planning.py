"""Commands that touch no hardware: init, devices and plan."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hrir.cli import console
from hrir.cli.console import CampaignFile, Force, Json, Output
from hrir.errors import AudioError, warn


def init(
    template: Annotated[str, typer.Argument(help="The kind of rig; see --list.")] = "turntable",
    output: Output = Path("campaign.toml"),
    show: Annotated[bool, typer.Option("--list", help="List the templates.")] = False,
    force: Force = False,
) -> None:
    """Write a commented campaign file."""
    from hrir.campaign.templates import templates, write_template

    if show:
        console.say(console.table(templates().items()))
        return
    write_template(template, output, force=force)
    console.say(f"Wrote {output}. Edit it, then see `hrir plan {output}`.")


def devices(as_json: Json = False) -> None:
    """List audio devices and serial ports."""
    from hrir.audio.devices import list_devices
    from rigs.links import serial_ports

    try:
        audio = [asdict(device) for device in list_devices()]
    except AudioError as error:
        warn(str(error))
        audio = []
    ports = [{"port": port, "description": about} for port, about in serial_ports()]
    parts = [
        console.table([list(rows[0]), *(list(row.values()) for row in rows)])
        if rows
        else f"No {name}."
        for name, rows in (("audio devices", audio), ("serial ports", ports))
    ]
    console.result({"audio": audio, "serial": ports}, as_json, "\n\n".join(parts))


def plan(campaign: CampaignFile, as_json: Json = False) -> None:
    """Show a campaign's positions, duration and disk space. Touches no hardware."""
    from hrir.campaign.loading import load_campaign
    from hrir.campaign.plan import make_plan
    from hrir.campaign.summary import summarise

    figures = summarise(make_plan(load_campaign(campaign)))
    guessed = ", ".join(figures["assumed_speeds"])
    megabytes = math.ceil(figures["disk_bytes"] / 1e6)
    text = {
        "Campaign": figures["title"] or campaign,
        "Positions": len(figures["positions"]),
        "Takes": figures["takes"],
        "Rig stops": figures["stops"],
        **{name: "{:g} to {:g}".format(*ends) for name, ends in figures["travel"].items()},
        "Drift method": figures["drift_method"],
        "Duration": console.duration(figures["duration_s"])
        + (f", a guess: give speed_per_s for {guessed}" if guessed else ""),
        "Disk space": f"{megabytes:,} MB, and twice that while closing",
    }
    console.result(figures, as_json, console.fields(text))
