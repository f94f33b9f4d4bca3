"""Measure spatial impulse responses, keep them as a database, and export SOFA.

The names in `__all__` are the public API; the modules behind them are private. Each name is
imported when first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hrir.errors import AudioError, HrirError, HrirWarning, InputError
from hrir.version import __version__

if TYPE_CHECKING:
    from hrir.analysis.comparison import compare
    from hrir.analysis.metrics import cues, room_figures
    from hrir.audio.devices import list_devices
    from hrir.campaign.loading import load_campaign
    from hrir.campaign.model import Campaign
    from hrir.campaign.plan import Plan, make_plan
    from hrir.campaign.templates import write_template
    from hrir.capture.check import check
    from hrir.capture.events import Note, Saved, Started
    from hrir.capture.hardware import Hardware
    from hrir.capture.jog import jog
    from hrir.capture.session import measure
    from hrir.exchange.export import export_sofa
    from hrir.exchange.importing import import_sofa
    from hrir.exchange.loading import load_set, open_set
    from hrir.exchange.wav import export_wav
    from hrir.geometry.frames import make_points
    from hrir.processing.pipeline import process
    from hrir.processing.recipe import Recipe, load_recipe
    from hrir.recordings.folder import ingest
    from hrir.recordings.outputs import mend_file, write_responses
    from hrir.recordings.responses import DeconvolveOptions, deconvolve_file
    from hrir.recordings.sweeps import make_sweep, read_sweep, write_inverse, write_sweep
    from hrir.render.arrays import render_array
    from hrir.render.blocks import Renderer
    from hrir.render.files import render_file
    from hrir.render.paths import Orbit, Position, Track
    from hrir.render.tracks import read_track
    from hrir.report.page import write_report
    from hrir.report.plots import figure_names, plot
    from hrir.sets.delays import with_delays_applied
    from hrir.sets.response_set import Receiver, ResponseSet
    from hrir.simulation.lab import VirtualLab
    from hrir.store.catalogue import find
    from hrir.store.labels import label
    from hrir.store.merging import merge
    from hrir.store.reader import Store

_HOMES = {
    "analysis.comparison": ["compare"],
    "analysis.metrics": ["cues", "room_figures"],
    "audio.devices": ["list_devices"],
    "campaign.loading": ["load_campaign"],
    "campaign.model": ["Campaign"],
    "campaign.plan": ["Plan", "make_plan"],
    "campaign.templates": ["write_template"],
    "capture.check": ["check"],
    "capture.events": ["Note", "Saved", "Started"],
    "capture.hardware": ["Hardware"],
    "capture.jog": ["jog"],
    "capture.session": ["measure"],
    "geometry.frames": ["make_points"],
    "processing.pipeline": ["process"],
    "processing.recipe": ["Recipe", "load_recipe"],
    "recordings.folder": ["ingest"],
    "recordings.outputs": ["mend_file", "write_responses"],
    "recordings.responses": ["DeconvolveOptions", "deconvolve_file"],
    "recordings.sweeps": ["make_sweep", "read_sweep", "write_inverse", "write_sweep"],
    "render.arrays": ["render_array"],
    "render.blocks": ["Renderer"],
    "render.files": ["render_file"],
    "render.paths": ["Orbit", "Position", "Track"],
    "render.tracks": ["read_track"],
    "report.plots": ["figure_names", "plot"],
    "report.page": ["write_report"],
    "simulation.lab": ["VirtualLab"],
    "sets.delays": ["with_delays_applied"],
    "exchange.export": ["export_sofa"],
    "exchange.importing": ["import_sofa"],
    "exchange.loading": ["load_set", "open_set"],
    "exchange.wav": ["export_wav"],
    "store.catalogue": ["find"],
    "store.labels": ["label"],
    "store.merging": ["merge"],
    "store.reader": ["Store"],
    "sets.response_set": ["Receiver", "ResponseSet"],
}

__all__ = [
    "AudioError",
    "Campaign",
    "DeconvolveOptions",
    "Hardware",
    "HrirError",
    "HrirWarning",
    "InputError",
    "Note",
    "Orbit",
    "Plan",
    "Position",
    "Receiver",
    "Recipe",
    "Renderer",
    "ResponseSet",
    "Saved",
    "Started",
    "Store",
    "Track",
    "VirtualLab",
    "__version__",
    "check",
    "compare",
    "cues",
    "deconvolve_file",
    "export_sofa",
    "export_wav",
    "figure_names",
    "find",
    "import_sofa",
    "ingest",
    "jog",
    "label",
    "list_devices",
    "load_campaign",
    "load_recipe",
    "load_set",
    "make_plan",
    "make_points",
    "make_sweep",
    "measure",
    "mend_file",
    "merge",
    "open_set",
    "plot",
    "process",
    "read_sweep",
    "read_track",
    "render_array",
    "render_file",
    "room_figures",
    "with_delays_applied",
    "write_inverse",
    "write_report",
    "write_responses",
    "write_sweep",
    "write_template",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"hrir.{module}"), name)
        raise AttributeError(f"module 'hrir' has no attribute {name!r}")
