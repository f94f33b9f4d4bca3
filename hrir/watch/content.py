"""What the page shows of a campaign's file, as data for JSON. The figures are the report's."""

from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from hrir.arrays import Floats, Ints
from hrir.kinds import traits
from hrir.report.figures import headphone_responses
from hrir.report.inputs import Survey
from hrir.report.maps import positions
from hrir.report.maps.polar import ring_of
from hrir.report.page_parts import response_browser
from hrir.report.status import Verdict, judge, judge_so_far
from hrir.store import redoing
from hrir.store.reader import Store
from hrir.store.records import MEASURED, REJECTED

_COLOURS = [to_hex(positions.SNR_COLOURS(share)) for share in np.linspace(0, 1, 31)]


def nothing(headline: str, *problems: str) -> dict[str, Any]:
    """The page's content while there is no file to show."""
    verdict = Verdict("bad" if problems else "plain", headline, [], list(problems), [], None)
    return {"verdict": asdict(verdict)}


def of(store: Store, running: bool) -> dict[str, Any]:
    """The verdict, the map and the last take. The whole set is diagnosed only between runs."""
    if running:
        verdict = judge_so_far(store)
    else:
        verdict = judge(Survey(store.responses(MEASURED), store.path, store))
    takes, rows = store.takes, standing_rows(store)
    snr_db = np.full(len(rows), np.nan)
    snr_db[rows >= 0] = np.fmin.reduce(takes["snr_db"][rows[rows >= 0]], axis=1)
    states = np.where(store.progress.good >= 0, "good", np.where(rows >= 0, "flagged", "missing"))
    return {
        "title": store.header.title,
        "verdict": asdict(verdict),
        "counts": store.counts,
        "map": _layout(store)
        | {"states": states.tolist(), "snr_db": _numbers(snr_db)}
        | {"colours": _COLOURS, "scale_db": positions.SNR_SCALE_DB}
        | {"standing": rows.tolist(), "newest": _newest_rows(store).tolist()},
        "pending": [] if running else _pending(store),
        "last": response(store, len(takes) - 1) if len(takes) else None,
    }


def standing_rows(store: Store) -> Ints:
    """(P,) for each planned position, the row of its good or else flagged take, or -1."""
    return np.maximum(store.progress.good, store.progress.flagged)


def response(store: Store, row: int) -> dict[str, Any]:
    """One row of the takes, with its curves as the report's script draws them."""
    take = store.takes[row]
    return {
        "position": store.header.planned_rows(store.takes[[row]])[0],
        "name": store.header.describe(take),
        "take": int(take["take"]),
        "status": take["status"].decode(),
        "reason": take["reason"].decode(errors="replace"),
        "peak_dbfs": _numbers(take["peak_dbfs"]),
        "snr_db": _numbers(take["snr_db"]),
        "curves": response_browser.pack(store.take_responses(np.array([row])), np.zeros((1, 2)), 0),
    }


def _pending(store: Store) -> list[int]:
    """The planned positions that the next run will measure again without being told to."""
    header, takes = store.header, store.takes
    wanted = redoing.pending(header, takes)
    for selector in redoing.postponed(header.runs):
        wanted |= redoing.selected(header, takes, selector)
    return [int(position) for position in np.flatnonzero(wanted)]


def _newest_rows(store: Store) -> Ints:
    """(P,) like `standing_rows`, but a flagged take counts even if an earlier good one stands."""
    takes, newest = store.takes, np.full(len(store.header.points), -1)
    planned = np.asarray(store.header.planned_rows(takes), int)
    rows = np.flatnonzero((planned >= 0) & (takes["status"] != REJECTED))
    np.maximum.at(newest, planned[rows], rows)
    return newest


def _layout(store: Store) -> dict[str, Any]:
    """The kind of map that the report would draw, and each planned position's place on it."""
    points, spokes, plan = store.header.points, None, {}
    if traits(store.header.kind).is_array:
        kind, note, spots = "floor", "Seen from above", positions.places(points)
        walls_m = positions.walls(store.take_responses(np.zeros(0, int)))
        plan = {"frame": positions.frame(spots, walls_m).tolist()}
        plan |= {} if walls_m is None else {"walls": walls_m.tolist()}
    elif traits(store.header.kind).is_headphones:
        kind, note, (spots, spokes) = "ring", "Seatings", headphone_responses.dial(points)
    elif ring := ring_of(points):
        kind, note, spots, spokes = "ring", ring.note, ring.project(points), ring.spokes()
    else:
        kind, note, spots = "sphere", "Seen by the listener", positions.directions(points)
    return {"kind": kind, "note": note, "spots": spots.round(3).tolist(), "spokes": spokes} | plan


def _numbers(values: Floats) -> list[float | None]:
    return [round(value, 1) if np.isfinite(value) else None for value in values.tolist()]
