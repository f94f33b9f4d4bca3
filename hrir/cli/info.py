"""The command that describes a file."""

from typing import Any

from hrir.cli import console
from hrir.cli.console import Json, SetFile
from hrir.kinds import traits


def info(file: SetFile, as_json: Json = False) -> None:
    """Describe a file: its positions, quality and sets."""
    from hrir.exchange.loading import is_sofa, load_set
    from hrir.store.reader import Store
    from hrir.store.summary import summarise, summarise_set

    if is_sofa(file):
        figures = {"path": str(file)} | summarise_set(load_set(file))
    else:
        with Store(file) as store:
            figures = summarise(store)
    console.result(figures, as_json, _info_text(figures))


def _info_text(figures: dict[str, Any]) -> str:
    from hrir.sets import room
    from hrir.sets.findings import Finding
    from hrir.sets.labels import listed

    def spread(key: str, unit: str, scale: float = 1, digits: int = 1) -> str | None:
        if not figures.get(key):
            return None
        low, _, high = (f"{value * scale:.{digits}f}" for value in figures[key])
        return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"

    positions = figures["measured"]
    if "planned" in figures:
        state = (
            "partial" if figures["partial"] else "complete" if figures["complete"] else "finished"
        )
        if state == "finished" and not figures["flagged"]:
            state = "in doubt"
        positions = (
            f"{state}: {positions} of {figures['planned']} measured, {figures['flagged']} flagged"
        )
    directions = {
        "Azimuth": spread("azimuth_deg", "deg"),
        "Elevation": spread("elevation_deg", "deg"),
    }
    poses = {
        **{f"Listener {axis}": spread(f"{axis}_m", "m", digits=2) for axis in "xyz"},
        "Listener yaw": spread("yaw_deg", "deg"),
        "Speakers": figures["speakers"],
    }
    place = (poses if traits(figures["kind"]).in_room else directions) | {
        "Distance": spread("distance_m", "m", digits=2)
    }
    worn = traits(figures["kind"]).is_headphones
    lines = {
        "Title": figures["title"],
        "Kind": figures["kind"],
        "Created": figures.get("created"),
        "Room": figures["room"] and str(room.Room.from_plain(figures["room"])),
        **({"Seatings": positions} if worn else {"Positions": positions} | place),
        "Labels": listed(figures["labels"]),
        "Microphones": ", ".join(figures["microphones"]),
        "SNR": spread("snr_db", "dB", digits=0),
        "Time zero": ", ".join(figures.get("time_zero", ())).replace(
            "geometry", "estimated from the geometry"
        ),
        "Latency": spread("latency_s", "ms", 1000, 3),
        "Drift": spread("drift_ppm", f"ppm ({figures.get('drift_method')})", digits=2),
        "Synthetic noise from": spread("synthetic_from_s", "s", digits=2),
        "Rejected takes": figures.get("rejected_takes") or None,
        **{
            f"metadata.{key}": value
            for key, value in figures["metadata"].items()
            if not (key in room.KEYS and figures["room"])
        },
        **{
            f"Set {each['name']}": "{} x {} x {} at {:g} Hz".format(
                *each["shape"], each["sample_rate_hz"]
            )
            + "".join(f", {count} {name}" for name, count in each.get("origins", {}).items())
            + ", stale" * each["stale"]
            for each in figures["sets"]
        },
        "History": figures["sets"][-1]["history_text"],
    }
    bad = figures.get("flagged_positions", ())
    flagged = [f"Flagged {each['position']}: {each['reason']}" for each in bad]
    findings = [Finding.from_plain(each).text for each in figures["findings"]]
    return "\n".join([console.fields(lines), *flagged, *findings])
