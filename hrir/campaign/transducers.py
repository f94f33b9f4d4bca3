"""Speakers and microphones that a campaign takes from a table."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hrir import limits
from hrir.campaign.model import MOST_SPEAKERS, Microphone, Speaker
from hrir.errors import InputError
from hrir.geometry.frames import LISTENER, SOURCE, to_cartesian
from hrir.text.positions import AMBIGUOUS, COLUMNS, table_path, warn_of_radians
from hrir.text.settings import validate
from hrir.text.tables import Column, read_labelled_table

_PLACE = {name: COLUMNS[name] for name in (*SOURCE, *LISTENER)}
_CHANNEL = ("channel", "chan", "ch")
_COLUMNS = {
    "speaker": {
        "output": Column(("output", "out", "outputchannel", *_CHANNEL), {}),
        "relay": Column(("relay", "relaychannel"), {}),
        **_PLACE,
    },
    "microphone": {"input": Column(("input", "in", "inputchannel", *_CHANNEL), {}), **_PLACE},
}
_NAMES = ("name", "label", "microphone", "mic", "capsule", "speaker", "loudspeaker")


def with_tables(keys: Mapping[str, Any], folder: Path, source: str) -> dict[str, Any]:
    """Replace each speaker or microphone entry that names a `file` with that table's rows."""
    result = dict(keys)
    for kind in _COLUMNS:
        given = keys.get(kind)
        entries: list[Any] = given if isinstance(given, list) else [given]
        if isinstance(given, str):
            raise InputError(f"{source}: name the table as {kind} = {{ file = {given!r} }}.")
        if any(map(_names_file, entries)):
            result[kind] = [
                row
                for entry in entries
                for row in (_rows(kind, entry, folder, source) if _names_file(entry) else [entry])
            ]
    return result


def _names_file(entry: Any) -> bool:
    return isinstance(entry, dict) and "file" in entry


def _rows(kind: str, entry: Mapping[str, Any], folder: Path, source: str) -> Iterator[Any]:
    """Yield one validated entry for each row. The keys beside `file` apply to every row."""
    shared = dict(entry)
    if not isinstance(name := shared.pop("file"), str) or not name:
        raise InputError(f"{source}: {kind}.file is {name!r}. Give a table's name, in quotes.")
    path, columns = table_path(folder, name), _COLUMNS[kind]
    most = MOST_SPEAKERS if kind == "speaker" else limits.CHANNELS
    table, names = read_labelled_table(path, columns, _NAMES, ambiguous=AMBIGUOUS, max_rows=most)
    warn_of_radians(path, table)
    if twice := [key for key in shared if key in table and key != "relay"]:
        raise InputError(f"{twice[0]} is given both in {source} and by {path}. Keep one.")
    for key in _PLACE.keys() & shared.keys():
        if type(shared[key]) not in (int, float):
            raise InputError(f"{source}: {kind}.{key} is {shared[key]!r}. Give one number.")
    _check_columns(kind, path, {*table, *shared})
    if "relay" in table:
        relay = shared.get("relay")
        if not isinstance(relay, dict) or "channel" in relay:
            raise InputError(
                f"{path} numbers the relays. Beside its name in {source}, give only their "
                'controller, as in relay = { controller = "relays" }.'
            )
    for at, label in enumerate(names):
        row = shared | {key: values[at].item() for key, values in table.items()}
        # A channel of 1.5 is left as it is, for the model to refuse.
        row |= {k: int(row[k]) for k in table if k not in _PLACE and row[k].is_integer()}
        if "relay" in table:
            row["relay"] = shared["relay"] | {"channel": row["relay"]}
        where = f"{path}, row {at + 1}"
        if row.keys() & LISTENER:
            row["position_m"] = [row.pop(key, 0.0) for key in LISTENER]
        elif kind == "microphone" and row.keys() & SOURCE:
            row["position_m"] = _cartesian([row.pop(key, 0.0) for key in SOURCE], where)
        if kind == "microphone" and label:
            row["name"] = label
        validate(Speaker if kind == "speaker" else Microphone, row, where)
        yield row


def _check_columns(kind: str, path: Path, keys: set[str]) -> None:
    channel = next(iter(_COLUMNS[kind]))
    if channel not in keys:
        raise InputError(
            f"{path} does not say which {channel} each {kind} is on. Add a column named "
            f"{channel}, which counts from 1."
        )
    if sum(bool(keys & set(way)) for way in (SOURCE, LISTENER, ["position_m"])) > 1:
        raise InputError(
            f"The {kind}s of {path} have two kinds of position. Give either azimuth, elevation "
            "and distance, or x, y and z."
        )
    placed = keys & {"distance_m", "position_m", *LISTENER}
    if not placed and (kind == "speaker" or keys & set(SOURCE)):
        raise InputError(
            f"{path} gives no distance. Add that column, or distance_m for all rows beside the "
            "file's name."
        )


def _cartesian(spherical: list[float], where: str) -> list[float]:
    _, elevation, distance = spherical
    if distance < 0 or abs(elevation) > 90:
        raise InputError(
            f"{where} has elevation {elevation:g}° and distance {distance:g} m. Give an elevation "
            "from -90 to 90, up from the horizon, and a distance of 0 or more."
        )
    return list((to_cartesian(spherical).round(9) + 0.0).tolist())
