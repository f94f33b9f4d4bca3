"""The HDF5 layout in words, from which ``schemas/hdf5-layout.json`` is generated."""

from typing import Any

from hrir.geometry.frames import POINT
from hrir.store.records import FORMAT_VERSION, TAKE_COLUMNS

_POINT = {
    "azimuth_deg": "The source as the listener sees it: counter-clockwise from ahead, 0 to 360",
    "elevation_deg": "Up, -90 to 90",
    "distance_m": "From the listener's centre",
    "x_m": "The listener in the room: ahead",
    "y_m": "Left",
    "z_m": "Up",
    "yaw_deg": "The listener's turn, counter-clockwise",
    "pitch_deg": "The listener's tilt; 0 in measured campaigns",
    "roll_deg": "The listener's roll; 0 in measured campaigns",
    "speaker": "The speaker's number, from 1",
    "source_x_m": "The speaker in the room: ahead",
    "source_y_m": "Left",
    "source_z_m": "Up",
}
_ATTRIBUTES = {
    "/": {
        "format": "Always hrir",
        "format_version": "Readers refuse a higher one than they know",
        "software": "What wrote the file",
        "id": "Ties the file to its journal",
        "kind": "hrir, reference, brir, room or headphones",
        "title": "Free text",
        "created": "ISO 8601, UTC",
        "sample_rate_hz": "Of the measurement",
        "metadata": "A JSON object",
        "flagged": "How many positions stayed bad",
    },
    "/excitation": {"layout": "JSON: the excitation's kind and band, and the timing of a take"},
    "/sets/{name}": {
        "order": "The highest is the newest",
        "created": "ISO 8601, UTC",
        "sample_rate_hz": "Of this set",
        "recipe": "JSON: how the set was derived; empty for the set named measured",
    },
}
_DATASETS: tuple[tuple[str, str, tuple[str | int, ...], str], ...] = (
    ("/campaign/text", "text", (), "The campaign file as written"),
    ("/campaign/settings", "text", (), "JSON: its keys with the defaults filled in"),
    ("/campaign/runs", "text", (), "JSON: for each run the times, software, devices and result"),
    ("/campaign/points", "point", ("P",), "The planned positions"),
    ("/campaign/labels", "text", ("P",), "Optional: their labels, such as a seat"),
    ("/receivers/name", "text", ("R",), "Of two ears, the left is first"),
    ("/receivers/position_m", "f8", ("R", 3), "Relative to the listener"),
    ("/excitation/signal", "f4", ("*",), "One excitation, as played. Imports have no /excitation"),
    ("/excitation/played", "f4", ("*",), "A speaker's whole take, with repeats and markers"),
    ("/excitation/loopback", "f4", ("*",), "What a loopback output of its own plays meanwhile"),
    ("/recordings/{take}", "f4", ("*", "*"), "Inputs by frames: microphones, then any loopback"),
    ("/sets/{name}/responses", "f4", ("M", "R", "N"), "Sample 0 is when the signal left"),
    ("/sets/{name}/points", "point", ("M",), "Each response's position"),
    ("/sets/{name}/labels", "text", ("M",), "Optional: each response's label, or an empty text"),
    ("/sets/{name}/snr_db", "f4", ("M", "R"), "Optional: peak over noise when measured"),
    ("/sets/{name}/delays_s", "f8", ("M", "R"), "Optional: delays that go before the responses"),
    ("/sets/{name}/receivers_m", "f8", ("M", "R", 3), "Optional: the receivers at each position"),
    ("/sets/{name}/uncertainty_m", "f8", ("M", "R", 3), "Optional: of places found by sound"),
    ("/sets/{name}/origins", "S12", ("M",), "Optional: measured, interpolated or invented"),
    ("/sets/{name}/findings", "text", (), "Optional JSON: what examining the set found"),
    ("/sets/{name}/history", "text", (), "Optional JSON, in an import's measured: its past"),
    ("/sets/{name}/take_row", "i8", ("*",), "Only in measured: each response's row in /takes"),
    ("/set_aside/responses", "f4", ("K", "R", "N"), "Of takes that were bad or replaced"),
    ("/set_aside/take_row", "i8", ("K",), "Their rows in /takes"),
)


def layout() -> dict[str, Any]:
    takes = [
        *((f"/takes/{n}", k, ("T", s) if s else ("T",), about) for n, k, s, about in TAKE_COLUMNS),
        *((f"/takes/{n}", POINT[n].str[1:], ("T",), f"See point.{n}") for n in POINT.names or ()),
    ]
    return {
        "format_version": FORMAT_VERSION,
        "dimensions": {
            "P": "planned positions",
            "T": "attempts at a position",
            "M": "positions in a set",
            "K": "responses set aside",
            "R": "receivers",
            "N": "samples",
            "A": "axes, in the order of the campaign file",
            "*": "any length",
        },
        "point": {name: _POINT[name] for name in POINT.names or ()},
        "attributes": _ATTRIBUTES,
        "datasets": {
            path: {"type": kind, "shape": list(shape), "description": about}
            for path, kind, shape, about in (*_DATASETS, *takes)
        },
    }
