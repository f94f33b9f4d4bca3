"""Measure spatial impulse responses, keep them as a database, and export SOFA.

The names in `__all__` are the public API; the modules behind them are private. Each name is
imported when first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# "X as X" tells type checkers that a name is public.
# isort: off
from hrir.errors import AudioError as AudioError, HrirError as HrirError
from hrir.errors import HrirWarning as HrirWarning, InputError as InputError
from hrir.version import __version__ as __version__

if TYPE_CHECKING:
    from hrir.analysis.comparison import compare as compare
    from hrir.analysis.metrics import cues as cues, room_figures as room_figures
    from hrir.audio.devices import list_devices as list_devices
    from hrir.campaign.loading import load_campaign as load_campaign
    from hrir.campaign.model import Campaign as Campaign
    from hrir.campaign.plan import Plan as Plan, make_plan as make_plan
    from hrir.campaign.templates import write_template as write_template
    from hrir.capture.preflight.full import check as check
    from hrir.capture.control import Control as Control
    from hrir.capture.events import Note as Note, Saved as Saved, Started as Started
    from hrir.capture.hardware import Hardware as Hardware
    from hrir.capture.motion.jog import jog as jog
    from hrir.capture.session import measure as measure
    from hrir.exchange.sofa_export import export_sofa as export_sofa
    from hrir.exchange.headphone_eq import equalised as equalised
    from hrir.exchange.headphone_eq import export_equaliser as export_equaliser
    from hrir.exchange.importing import import_sofa as import_sofa, import_wav as import_wav
    from hrir.exchange.loading import load_set as load_set, open_set as open_set
    from hrir.exchange.targets.export import export_for as export_for
    from hrir.exchange.wav.writing import export_wav as export_wav
    from hrir.geometry.frames import make_points as make_points
    from hrir.processing.pipeline import process as process
    from hrir.processing.recipe import Recipe as Recipe, load_recipe as load_recipe
    from hrir.recordings.folder import ingest as ingest
    from hrir.recordings.outputs import mend_file as mend_file, write_responses as write_responses
    from hrir.recordings.responses import DeconvolveOptions as DeconvolveOptions
    from hrir.recordings.responses import deconvolve_file as deconvolve_file
    from hrir.recordings.sweeps import assume_sweep as assume_sweep
    from hrir.recordings.sweeps import make_sweep as make_sweep, read_sweep as read_sweep
    from hrir.recordings.sweeps import write_inverse as write_inverse, write_sweep as write_sweep
    from hrir.render.arrays import render_array as render_array
    from hrir.render.blocks import Renderer as Renderer
    from hrir.render.files import render_file as render_file
    from hrir.render.paths import Orbit as Orbit, Position as Position, Track as Track
    from hrir.render.tracks import read_track as read_track
    from hrir.report.page import write_report as write_report
    from hrir.report.plots import figure_names as figure_names, plot as plot
    from hrir.sets.delays import with_delays_applied as with_delays_applied
    from hrir.sets.flat import flatten as flatten
    from hrir.sets.response_set import Receiver as Receiver, ResponseSet as ResponseSet
    from hrir.simulation.lab import VirtualLab as VirtualLab
    from hrir.store.catalogue import find as find
    from hrir.store.labels import label as label
    from hrir.store.merging import merge as merge
    from hrir.store.reader import Store as Store

_HOMES = {
    "errors": ["AudioError", "HrirError", "HrirWarning", "InputError"],
    "version": ["__version__"],
    "analysis.comparison": ["compare"],
    "analysis.metrics": ["cues", "room_figures"],
    "audio.devices": ["list_devices"],
    "campaign.loading": ["load_campaign"],
    "campaign.model": ["Campaign"],
    "campaign.plan": ["Plan", "make_plan"],
    "campaign.templates": ["write_template"],
    "capture.preflight.full": ["check"],
    "capture.control": ["Control"],
    "capture.events": ["Note", "Saved", "Started"],
    "capture.hardware": ["Hardware"],
    "capture.motion.jog": ["jog"],
    "capture.session": ["measure"],
    "exchange.sofa_export": ["export_sofa"],
    "exchange.headphone_eq": ["equalised", "export_equaliser"],
    "exchange.importing": ["import_sofa", "import_wav"],
    "exchange.loading": ["load_set", "open_set"],
    "exchange.targets.export": ["export_for"],
    "exchange.wav.writing": ["export_wav"],
    "geometry.frames": ["make_points"],
    "processing.pipeline": ["process"],
    "processing.recipe": ["Recipe", "load_recipe"],
    "recordings.folder": ["ingest"],
    "recordings.outputs": ["mend_file", "write_responses"],
    "recordings.responses": ["DeconvolveOptions", "deconvolve_file"],
    "recordings.sweeps": [
        "assume_sweep",
        "make_sweep",
        "read_sweep",
        "write_inverse",
        "write_sweep",
    ],
    "render.arrays": ["render_array"],
    "render.blocks": ["Renderer"],
    "render.files": ["render_file"],
    "render.paths": ["Orbit", "Position", "Track"],
    "render.tracks": ["read_track"],
    "report.page": ["write_report"],
    "report.plots": ["figure_names", "plot"],
    "sets.delays": ["with_delays_applied"],
    "sets.flat": ["flatten"],
    "sets.response_set": ["Receiver", "ResponseSet"],
    "simulation.lab": ["VirtualLab"],
    "store.catalogue": ["find"],
    "store.labels": ["label"],
    "store.merging": ["merge"],
    "store.reader": ["Store"],
}

if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __dir__() -> list[str]:
        return __all__

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"hrir.{module}"), name)
        raise AttributeError(f"module 'hrir' has no attribute {name!r}")
