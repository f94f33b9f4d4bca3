"""The report, which is one self-contained HTML file that works offline."""

import base64
import hashlib
import io
import json
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

import jinja2
import numpy as np
from matplotlib.figure import Figure

from hrir.analysis.figures import advice
from hrir.dsp.filter_bank import Bands
from hrir.files import PathLike, check_export, refuse_suffix, replacing
from hrir.report.figures import registry, room_decay
from hrir.report.figures.style import View
from hrir.report.inputs import Progress, Survey, analysing, open_survey
from hrir.report.maps import positions
from hrir.report.page_parts import audio_preview, field_data, response_browser, tables
from hrir.report.status import UNKNOWN_CAMPAIGN, judge
from hrir.sets.response_set import ResponseSet
from hrir.store.records import now
from hrir.version import __version__

_SCRIPTS = ("charts.js", "page.js", "field.js")
_CLICKABLE = {"coverage": positions.on_coverage, "floor-plan": positions.on_floor_plan}
_DPI = 220  # twice the pixels that a figure takes on a desktop


@dataclass(frozen=True)
class _Picture:
    title: str
    note: str
    png: bytes
    width: int
    height: int


def write_report(
    source: PathLike,
    output: PathLike,
    *,
    name: str | None = None,
    force: bool = False,
    bands: Bands = "octave",
    reference: PathLike | ResponseSet | None = None,
    progress: Progress | None = None,
) -> Path:
    """Write a self-contained HTML report of a measurement, with its verdict and figures.

    Parameters
    ----------
    source
        An HDF5 or SOFA file.
    output
        The HTML file.
    name
        The set in an HDF5 file. By default the newest.
    force
        Replace `output` if it exists.
    bands, reference, progress
        For a room's parameters, as in `room_figures`. The reference may be its file.

    Returns
    -------
    pathlib.Path :: Of the report.

    Raises
    ------
    InputError
        If the source or its set cannot be read, or `output` exists or is named as a picture.
    """
    inputs = () if reference is None or isinstance(reference, ResponseSet) else (reference,)
    path = check_export(output, force, source, *inputs)
    refuse_suffix(path, (".pdf", ".png", ".svg"), "End its name in .html, or use `hrir plot`.")
    with (
        open_survey(source, name) as opened,
        analysing(opened, bands, reference, progress) as survey,
    ):
        content = _content(survey)
    folder = files("hrir.report")
    script = "\n".join((folder / part).read_text("utf-8") for part in _SCRIPTS)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    page = environment.from_string((folder / "page.html").read_text("utf-8")).render(
        css=(folder / "page.css").read_text("utf-8"),
        script=script,
        script_digest=hashlib.sha256(script.encode()).digest(),
        **content,
    )
    with replacing(path) as temporary:
        # A file's name need not be valid Unicode.
        temporary.write_bytes(page.encode(errors="replace"))
    return path


def _content(survey: Survey) -> dict[str, Any]:
    data, store = survey.data, survey.store
    view = View(registry.first_microphones(survey))
    pictures, packed = {}, None
    names = registry.available(survey)
    first = names[0]  # The coverage, the floor plan or the seatings.
    field = field_data.pack(survey) if "map" in names else {}
    for name in names:
        if name == "response":  # The page draws it, for any position.
            continue
        figure = registry.FIGURES[name].draw(survey, view)
        pictures[name] = _picture(figure, registry.FIGURES[name].title)
        if name == first and name in _CLICKABLE and len(data):
            to_shares = figure.axes[0].transData - figure.transFigure
            spots = np.array([0, 1]) + [1, -1] * to_shares.transform(_CLICKABLE[name](survey))
            spent_bytes = len(json.dumps(field)) * 3 // 4
            packed = response_browser.pack(data, spots, registry.first_row(survey), spent_bytes)
        figure.clear()
    file_name = survey.path.name if survey.path else ""
    return {
        "title": data.title.strip() or file_name,
        "file_name": file_name,
        "kind": data.traits.title,
        "data": data,
        "set_names": store.set_names if store else [],
        "verdict": judge(survey),
        "unknown_campaign": UNKNOWN_CAMPAIGN,
        "key_figures": tables.key_figures(survey),
        "pictures": pictures,
        "clickable": first,
        "explorer": packed,
        "field": field,
        "no_loopback": store is not None and (survey.good["time_zero"] != b"loopback").any(),
        "band_width": "Octave" if survey.bands == "octave" else "Third-octave",
        "single_numbers": tables.single_numbers(survey) if "decay" in pictures else None,
        "room_table": tables.room_table(survey) if "decay" in pictures else None,
        "room_advice": advice(survey.room) if "decay" in pictures else {},
        "room_sample": room_decay.sample_note(survey) if "decay" in pictures else None,
        "sound": audio_preview.orbit(survey),
        "orbit": {"period_s": audio_preview.PERIOD_S, "peak_dbfs": audio_preview.PEAK_DBFS},
        "set_up": tables.set_up(survey),
        "campaign_text": store.header.campaign_text if store else "",
        "written": now(),
        "version": __version__,
    }


def _picture(figure: Figure, title: str) -> _Picture:
    """Draw a figure as PNG. Afterwards its transforms match the picture's layout."""
    file = io.BytesIO()
    figure.set_dpi(_DPI)
    # Unlike savefig, this draws only once, and ignores the user's savefig settings.
    cast(Any, figure.canvas).print_png(file, pil_kwargs={"compress_level": 4})
    note = figure.get_suptitle().replace("\n", " ")
    return _Picture(title, note, file.getvalue(), *figure.canvas.get_width_height())
