"""The whole job in the virtual lab."""

import tempfile
import warnings
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np

from hrir.audio.files import write_wav
from hrir.campaign.loading import parse_campaign
from hrir.campaign.plan import make_plan
from hrir.capture.events import Listener, ignore
from hrir.capture.session import measure
from hrir.errors import HrirWarning
from hrir.files import PathLike, check_output
from hrir.render.files import render_file
from hrir.render.paths import Position
from hrir.report.page import write_report
from hrir.simulation.error import errors_db
from hrir.simulation.lab import VirtualLab
from hrir.sofa.export import export_sofa
from hrir.sofa.loading import load_set, open_set


@dataclass(frozen=True)
class Demo:
    positions: int
    median_error_db: float
    worst_error_db: float
    files: tuple[Path, ...]


def run_demo(
    folder: PathLike,
    head: PathLike | None = None,
    *,
    force: bool = False,
    listener: Listener = ignore,
) -> Demo:
    """Measure a sphere, or the head in a SOFA file, export it, render it, and write the report."""
    plan = make_plan(parse_campaign((files("hrir") / "demo.toml").read_text("utf-8")))
    lab = VirtualLab(plan, load_set(head) if head else None)
    Path(folder).mkdir(parents=True, exist_ok=True)
    outputs = [Path(folder) / f"demo.{suffix}" for suffix in ("h5", "sofa", "wav", "html")]
    inputs = [head] if head else []
    store, sofa, wav, page = (check_output(path, force, *inputs) for path in outputs)

    measure(plan, store, lab=lab, force=force, listener=listener)
    with open_set(store) as data, tempfile.TemporaryDirectory() as scratch:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HrirWarning)  # Two distances are the demo's point.
            export_sofa(data, sofa, force=force)
        rate = round(data.sample_rate_hz)
        bursts = np.random.default_rng(0).normal(0, 0.1, 2 * rate)
        bursts *= np.exp(-30 * (np.arange(2 * rate) / rate % 0.25))
        write_wav(Path(scratch) / "bursts.wav", bursts[None], rate)
        render_file(data, Path(scratch) / "bursts.wav", wav, Position(90), force=force)
        errors = errors_db(data, lab.head)
    write_report(store, page, force=force)
    return Demo(len(errors), float(np.median(errors)), float(errors.max()), tuple(outputs))
