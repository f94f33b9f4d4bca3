"""The demo: a head is measured, processed, exported, rendered and reported on, in simulation."""

import tempfile
import warnings
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np

from hrir.audio.files import write_wav
from hrir.campaign.loading import parse_campaign
from hrir.campaign.plan import make_plan
from hrir.campaign.reference import reference_text
from hrir.capture.events import EventHandler, Note, ignore
from hrir.capture.session import measure
from hrir.errors import HrirWarning
from hrir.exchange.loading import load_set, open_set
from hrir.exchange.sofa_export import export_sofa
from hrir.files import PathLike, check_export, check_output
from hrir.processing.pipeline import process
from hrir.processing.recipe import Recipe
from hrir.render.files import render_file
from hrir.render.paths import Position
from hrir.report.page import write_report
from hrir.simulation.error import band_errors_db, errors_db, itd_errors_s
from hrir.simulation.lab import VirtualLab


@dataclass(frozen=True)
class Demo:
    """The files that the demo wrote, and its errors against the simulated head."""

    positions: int
    median_error_db: float
    worst_error_db: float
    files: tuple[Path, ...]
    median_band_error_db: float
    """The median, over responses, of the level error in the worst third octave (0.2 to 16 kHz)."""
    worst_band_error_db: float
    worst_itd_error_s: float


def run_demo(
    folder: PathLike,
    head: PathLike | None = None,
    *,
    force: bool = False,
    listener: EventHandler = ignore,
) -> Demo:
    """Measure a sphere, or the head in a SOFA file, in an ordinary room, with its reference.

    The set is processed, exported, rendered and reported on, and compared with the true head.
    """
    plan = make_plan(parse_campaign((files("hrir") / "demo.toml").read_text("utf-8")))
    lab = VirtualLab(plan, load_set(head) if head else None)
    Path(folder).mkdir(parents=True, exist_ok=True)
    inputs = [head] if head else []
    store, reference = (
        check_output(Path(folder) / name, force, *inputs)
        for name in ("demo.h5", "demo-reference.h5")
    )
    sofa, wav, page = (
        check_export(Path(folder) / f"demo.{suffix}", force, *inputs)
        for suffix in ("sofa", "wav", "html")
    )

    free = make_plan(parse_campaign(reference_text(plan.campaign)))
    measure(plan, store, lab=lab, force=force, listener=listener)
    listener(Note("Measuring the reference, with no head."))
    measure(free, reference, lab=VirtualLab(free), force=force)
    process(store, Recipe(reference=reference))
    with open_set(store) as data, tempfile.TemporaryDirectory() as scratch:
        with warnings.catch_warnings():
            # The demo has two distances on purpose, which some renderers cannot use.
            warnings.simplefilter("ignore", HrirWarning)
            export_sofa(data, sofa, force=force)
        rate = round(data.sample_rate_hz)
        bursts = np.random.default_rng(0).normal(0, 0.1, 2 * rate)
        bursts *= np.exp(-30 * (np.arange(2 * rate) / rate % 0.25))
        write_wav(Path(scratch) / "bursts.wav", bursts[None], rate)
        render_file(data, Path(scratch) / "bursts.wav", wav, Position(90), force=force)
        errors = errors_db(data, lab.head)
        bands_db, itds_s = band_errors_db(data, lab.head), itd_errors_s(data, lab.head)
    write_report(store, page, force=force)
    return Demo(
        len(errors),
        float(np.median(errors)),
        float(errors.max()),
        (store, sofa, wav, page, reference),
        float(np.median(bands_db)),
        float(bands_db.max()),
        float(itds_s.max()),
    )
