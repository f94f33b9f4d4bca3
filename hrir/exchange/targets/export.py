"""`export_for`, which converts a set step by step for one renderer and writes its files."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hrir.errors import InputError, require_within, warn
from hrir.exchange.preparing import finite_blocks, prepared, require_whole_rate, warn_of_clipping
from hrir.exchange.sofa_export import write_prepared
from hrir.exchange.targets import checks, fitting, hesuvi, outputs, pipewire
from hrir.exchange.targets.needs import TARGETS, Target, target_name
from hrir.files import PathLike
from hrir.interpolation.regridding import without_silence
from hrir.sets import origins
from hrir.sets.doubts import moved
from hrir.sets.response_set import ResponseSet
from hrir.sofa.conventions import HRIR
from hrir.version import __version__


@dataclass(frozen=True)
class ExportedFor:
    """The files that `export_for` wrote, and the conversions that it applied."""

    path: Path
    target: str
    files: tuple[Path, ...]
    convention: str
    """Of the SOFA file, or ``HeSuVi``."""
    shape: tuple[int, ...]
    """Directions, ears and samples."""
    sample_rate_hz: float
    distance_m: float
    gain_db: float
    origins: dict[str, int]
    """How many directions are ``measured``, ``interpolated`` and ``invented``."""
    steps: tuple[str, ...]
    next_step: str


def export_for(
    data: ResponseSet,
    path: PathLike,
    target: str,
    *,
    distance_m: float | None = None,
    sample_rate_hz: float | None = None,
    length_s: float | None = None,
    headphones: PathLike | ResponseSet | None = None,
    force: bool = False,
) -> ExportedFor:
    """Write a head for one program, on the directions and at the rate, length and level it needs.

    The flight time is taken out. One gain serves all responses, and nothing is mirrored.

    Parameters
    ----------
    data
        A head at one place, in the free field or in a room.
    path
        A SOFA file. For ``hesuvi`` a WAV file, whose 44.1 kHz copy goes into the folder 44 beside
        it. For ``pipewire`` a folder, or a .conf file beside which the WAV file goes.
    target
        ``hesuvi``, ``pipewire``, ``openal``, ``ffmpeg`` or ``steam-audio``.
    distance_m
        Use the sphere measured at this radius. By default the farthest that is well covered.
    sample_rate_hz, length_s
        Override the target's defaults. The length does not include the time of flight.
    headphones
        Equalise for these, as `equalised` does. The level is set after that.
    force
        Replace files that exist.

    Returns
    -------
    ExportedFor
        The ``files``, their ``shape`` and ``sample_rate_hz``, the ``gain_db``, the counts of the
        directions' ``origins``, the ``steps`` in words, and the user's ``next_step``.

    Raises
    ------
    InputError
        If the set is not of a head at one position or is not finite, if the program cannot take a
        value that was given, or if a file exists.

    Examples
    --------
    >>> ears = hrir.Receiver("left", (0, 0.09, 0)), hrir.Receiver("right", (0, -0.09, 0))
    >>> points = hrir.make_points([(azimuth, 0, 1) for azimuth in range(0, 360, 30)])
    >>> clicks = np.tile(np.eye(1, 256, 48), (12, 2, 1))
    >>> head = hrir.ResponseSet(clicks, 48000, points, ears)
    >>> hrir.export_for(head, "head.wav", "hesuvi").origins
    {'measured': 7, 'interpolated': 0, 'invented': 0}
    """
    name, path = target_name(target), Path(path)
    needs = TARGETS[name]
    checks.require_head(data, needs)
    rate_hz = _rate(name, data.sample_rate_hz, sample_rate_hz)
    if length_s is not None:
        require_within("The length", length_s, 0.001, 60, "s")
    files = outputs.files_for(name, path, rate_hz, force)
    title = data.title or files[0].stem
    # The author of an imported HeSuVi file has already chosen its timing and its level.
    finished = needs.surround and data.metadata.get(hesuvi.MARK) == hesuvi.NAME and not data.recipe

    had_room = data.traits.in_room
    data, steps = _fitted(data, needs, distance_m, rate_hz, length_s, finished)
    if headphones is not None:
        data, step = fitting.for_headphones(data, needs, headphones, length_s)
        steps.append(step)
    gain_db = fitting.safe_gain_db(data, needs)
    if finished and headphones is None:
        if gain_db < 0:
            warn_of_clipping(data, -gain_db, "A full-scale tone in all channels comes out")
        steps.append("Level: kept as in the HeSuVi file.")
        gain_db = 0.0
    else:
        change = f"{gain_db:+g} dB" if gain_db else "kept"
        steps.append(f"Level: {change}; {needs.level.promise}.")
    facts = {"room": False} if had_room and not data.traits.in_room else {}
    record = {"software": f"hrir {__version__}", "steps": {f"export for {name}": facts}}
    record |= {"keys": {"gain_db": gain_db}, "source": data.recipe}
    data = replace(fitting.amplified(data, gain_db), recipe=record)

    if needs.surround:
        _write_surround(data, name, files, title)
        _warn_of_invented(data)
    else:
        write_prepared(data, path, HRIR)
    return ExportedFor(
        path,
        name,
        tuple(files),
        hesuvi.NAME if needs.surround else HRIR,
        data.responses.shape,
        rate_hz,
        float(data.points["distance_m"][0]),
        gain_db,
        origins.counts(data),
        tuple(steps),
        outputs.next_step(name, files, title, equalised=bool(data.history.equalisers)),
    )


def _rate(name: str, own_hz: float, wanted_hz: float | None) -> float:
    """Choose the output sample rate in Hz, or check that the target accepts `wanted_hz`."""
    target = TARGETS[name]
    low, high = target.rates_hz
    if wanted_hz is None:
        return target.rate_hz or (own_hz if low <= own_hz <= high else 48_000)
    if name == "hesuvi" and wanted_hz not in (target.rate_hz, outputs.COPY_HZ):
        raise InputError(
            f"HeSuVi takes {target.rate_hz} and {outputs.COPY_HZ} Hz, and not {wanted_hz:g}. "
            "Leave out --rate, and both are written."
        )
    require_within(f"The sample rate for {target.program}", wanted_hz, low, high, "Hz")
    if target.surround:
        require_whole_rate(wanted_hz)
    return wanted_hz


def _fitted(
    data: ResponseSet,
    target: Target,
    distance_m: float | None,
    rate_hz: float,
    length_s: float | None,
    finished: bool,
) -> tuple[ResponseSet, list[str]]:
    """Apply every conversion except headphone equalisation and gain, and describe each.

    A `finished` set was imported from a HeSuVi file, and keeps its timing.
    """
    steps = []

    def did(step: fitting.Step) -> ResponseSet:
        if step[1]:
            steps.append(step[1])
        return step[0]

    if data.delays_s is not None and data.delays_s.any():
        steps.append("Delays: moved into the responses.")
    data = prepared(data, distance_m, None, None, keep_delays=False)
    for _ in finite_blocks(data):
        pass
    data = did(fitting.on_one_sphere(without_silence(data)))
    checks.warn_of_sides(data)
    if not finished:
        checks.warn_of_room(data)
        data = did(fitting.without_flight(data))
    before, data = data.points, did(fitting.at_one_distance(data, target))
    findings = moved(data.findings or (), before, data.points, data.kind, interpolated=False)
    before, kind = data.points, data.kind
    data = did(fitting.at_rate(data, rate_hz))
    if target.dry and data.traits.in_room:
        data = did(fitting.without_room(data, target, length_s))
    directions = target.directions(data)
    data = did(fitting.at_length(data, target, length_s, len(directions)))
    data = did(fitting.on_directions(data, directions))
    findings = moved(findings, before, data.points, kind, interpolated=True)
    return replace(data, findings=findings), steps


def _write_surround(data: ResponseSet, name: str, files: list[Path], title: str) -> None:
    with outputs.replacing_all(files) as temporaries:
        if name == "pipewire":
            temporaries[0].write_text(pipewire.configuration(files[1], title), "utf-8")
            hesuvi.write_hesuvi(temporaries[1], data)
            return
        hesuvi.write_hesuvi(temporaries[0], data)
        if len(files) > 1:
            hesuvi.write_hesuvi(temporaries[1], fitting.at_rate(data, outputs.COPY_HZ)[0])


def _warn_of_invented(data: ResponseSet) -> None:
    names = np.array(list(hesuvi.AZIMUTHS_DEG))[origins.numbers_of(data) == origins.INVENTED]
    if len(names):
        warn(
            f"Invented, as nothing near was measured: {', '.join(names)}. These speakers will be "
            "heard on the correct side, but perhaps not in the correct direction. Measure at 0°, "
            "±30°, ±90° and ±150°."
        )
