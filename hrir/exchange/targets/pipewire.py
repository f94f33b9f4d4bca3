"""A PipeWire filter chain: a 7.1 sink that convolves with a HeSuVi file, and plays in stereo."""

import json
import re
from pathlib import Path
from typing import Any

from hrir.errors import InputError
from hrir.exchange.targets import hesuvi

FOLDER = "~/.config/pipewire/pipewire.conf.d"
_SPEAKERS = {
    "FL": "FL", "FR": "FR", "FC": "FC", "LFE": "FC", "RL": "BL", "RR": "BR", "SL": "SL", "SR": "SR"
}  # fmt: skip
"""Each of PipeWire's channels, with the speaker that plays it."""
_EARS = ("left", "right")


def sink_title(title: str) -> str:
    """Name the PipeWire sink after a set's title, on one short line."""
    printable = "".join(each if each.isprintable() else " " for each in title)
    return " ".join(printable[:80].split()) + " (7.1 on headphones)"


def require_nameable(wav: Path) -> None:
    if not str(wav.absolute()).isprintable():
        raise InputError(
            f"PipeWire's configuration cannot name the path {str(wav.absolute())!r}. Choose one "
            "of printable characters."
        )


def configuration(wav: Path, title: str) -> str:
    """Build the filter chain's configuration file.

    PipeWire also reads strict JSON, whose quoting keeps a path or title from being taken as syntax.
    """
    name = "hrir." + re.sub(r"[^\w-]+", "_", wav.stem, flags=re.ASCII)[:60]
    arguments = {
        "node.description": sink_title(title),
        "media.name": sink_title(title),
        "filter.graph": _graph(str(wav.absolute())),
        "capture.props": {
            "node.name": name,
            "media.class": "Audio/Sink",
            "audio.channels": len(_SPEAKERS),
            "audio.position": list(_SPEAKERS),
        },
        "playback.props": {
            "node.name": f"{name}.output",
            "node.passive": True,
            "audio.channels": 2,
            "audio.position": ["FL", "FR"],
        },
    }
    # With nofail, PipeWire starts even if this module cannot be loaded.
    module = {"name": "libpipewire-module-filter-chain", "flags": ["nofail"], "args": arguments}
    return json.dumps({"context.modules": [module]}, indent=2, ensure_ascii=False) + "\n"


def _graph(filename: str) -> dict[str, Any]:
    channels = dict(zip(hesuvi.AZIMUTHS_DEG, hesuvi.CHANNELS.tolist(), strict=True))
    nodes, links = [_node(ear, "mixer") for ear in _EARS], []
    for number, (channel, speaker) in enumerate(_SPEAKERS.items(), 1):
        nodes.append(_node(channel, "copy"))
        for ear, column in zip(_EARS, channels[speaker], strict=True):
            name, config = f"{channel}_{ear}", {"filename": filename, "channel": column}
            nodes.append(_node(name, "convolver") | {"config": config})
            links.append({"output": f"{channel}:Out", "input": f"{name}:In"})
            links.append({"output": f"{name}:Out", "input": f"{ear}:In {number}"})
    return {
        "nodes": nodes,
        "links": links,
        "inputs": [f"{channel}:In" for channel in _SPEAKERS],
        "outputs": [f"{ear}:Out" for ear in _EARS],
    }


def _node(name: str, label: str) -> dict[str, Any]:
    return {"type": "builtin", "name": name, "label": label}
