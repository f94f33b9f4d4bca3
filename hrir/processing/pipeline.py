"""Running a recipe, and adding its result to a file as a set."""

from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from hrir.diagnosis.record import findings_of, warn_of
from hrir.dsp.sweeps.inverse import TAPER
from hrir.errors import InputError, warn, witnessing
from hrir.files import PathLike, require_file
from hrir.geometry.sphere import speed_in_m_s
from hrir.processing import corrections, grids, self_calibration, steps
from hrir.processing.recipe import Raw, Recipe
from hrir.processing.reference import head, headphones, room
from hrir.processing.reference.free_field import FreeField
from hrir.processing.reprocess.takes import rederive
from hrir.sets.doubts import STALE, moved
from hrir.sets.findings import WARNING, Finding, doubts
from hrir.sets.history import History, divisor_facts
from hrir.sets.response_set import ResponseSet
from hrir.store import hdf, writer
from hrir.store.journal import Journal
from hrir.store.reader import Store
from hrir.store.records import MEASURED
from hrir.version import __version__

LOW_FREQUENCY_HZ = 150.0
"""Below this a head hardly changes the sound, and a small speaker gives little of it."""
_INVERSION = Recipe().reference_phase, Recipe().most_boost_db
_FOR_ANY = (
    *("name", "source", "calibration", "invert", "length_s", "fade_in_s", "fade_out_s"),
    *("sample_rate_hz", "minimum_phase", "gain_db", "peak_dbfs", "reference", "most_boost_db"),
)
"""The recipe keys that suit headphones too: they need no direction and no raw recording."""
IN_MEMORY_VALUES = 1 << 26
"""Sets with fewer samples stay in memory between steps. Larger ones are recomputed by block."""


def process(path: PathLike, recipe: Recipe, *, force: bool = False) -> str:
    """Run a recipe on a file, and add the result to it as a new set.

    What was measured is never changed, and a failure leaves the file's sets as they were.

    Parameters
    ----------
    path : path
        An HDF5 file from `measure`, `ingest` or `import_sofa`.
    recipe : Recipe
        The steps, the set to start from, and the new set's name.
    force : bool
        Replace a processed set that has the recipe's name.

    Returns
    -------
    str
        The new set's name, for `open_set` or `load_set`.

    Raises
    ------
    InputError
        The file is missing, in use or holds no good take; the name is taken; the recipe has no
        step, or one that does not suit the set; or the reference does not fit.

    Examples
    --------
    >>> ears = hrir.Receiver("left", (0, 0.09, 0)), hrir.Receiver("right", (0, -0.09, 0))
    >>> impulses = np.zeros((1, 2, 256))
    >>> impulses[..., 40] = 0.5
    >>> data = hrir.ResponseSet(impulses, 48000, hrir.make_points([(0, 0, 1.5)]), ears)
    >>> _ = hrir.export_sofa(data, "head.sofa")
    >>> _ = hrir.import_sofa("head.sofa", "head.h5")
    >>> hrir.process("head.h5", hrir.Recipe(name="loud", peak_dbfs=0))
    'loud'
    >>> float(hrir.load_set("head.h5", "loud").responses[:].max())
    1.0
    """
    path = require_file(path)
    with writer.locked(path):
        if Journal.beside(path).owner():
            writer.absorb_journal(path)
        with Store(path) as store:
            name = _name(store, recipe, force)
            _warn_if_reference_is_lost(store, recipe)
            order = len(store.set_names)
            names = [other for other in store.set_names if other != name]
        with writer.editing(path) as file, Store(path) as store:
            data = _on_record(store, recipe)
            writer.require_space(path, 4 * int(np.prod(data.responses.shape)), "The new set")
            file.pop(f"sets/{name}", None)
            for place, other in enumerate(names):
                file[f"sets/{other}"].attrs["order"] = place
            hdf.write_set(file, replace(data, name=name), order)
    return name


def _on_record(store: Store, recipe: Recipe) -> ResponseSet:
    """Run `apply`, and add the warnings that the steps gave to the result's findings."""
    given: list[str] = []
    with witnessing(given.append):
        data = apply(store, recipe)
    lasting = data.findings or ()
    warn_of(doubts(lasting))
    new = [Finding(WARNING, "note", message) for message in dict.fromkeys(given)]
    stale = [each.message for each in store.findings(recipe.source) if each.kind == STALE]
    new = [each for each in new if each not in lasting and each.message not in stale]
    return replace(data, findings=(*lasting, *new))


def apply(store: Store, recipe: Recipe) -> ResponseSet:
    """The recipe's result, whose own `recipe` records the keys and what each step found.

    Its findings are the doubts and warnings of its source, at the positions that it now has.
    """
    if not recipe.reference and (recipe.reference_phase, recipe.most_boost_db) != _INVERSION:
        raise InputError(
            "reference_phase and most_boost_db need a reference. Give --reference, or leave them "
            "out."
        )
    data, record = store.responses(recipe.source), {}
    if not len(data):
        raise InputError(f"{store.path} holds no good take yet. Run `hrir measure` first.")
    store.warn_if_incomplete(recipe.source)
    if data.traits.is_headphones:
        _refuse_for_headphones(recipe)
    source_recipe, history, is_head = data.recipe, data.history, data.traits.by_direction
    # Whether a set is stale is worked out anew whenever it is opened.
    earlier = [each for each in findings_of(data) if each.kind != STALE]
    data = replace(data, findings=(*doubts(earlier), *(f for f in earlier if f.kind == WARNING)))

    def keep(step: str, done: steps.Done) -> ResponseSet:
        result, record[step] = done
        if not np.array_equal(result.points, data.points):
            between = step in ("raw", "grid")
            findings = moved(data.findings or (), data.points, result.points, data.kind, between)
            result = replace(result, findings=findings)
        return result.in_memory() if np.prod(result.responses.shape) < IN_MEMORY_VALUES else result

    _check_removals(recipe, history)
    _refuse_out_of_order(recipe, data)
    if recipe.raw:
        data = keep("raw", rederive(store, recipe.raw))
    length_s, low_hz = recipe.length_s, recipe.low_frequency_hz
    if recipe.invert:
        data = keep("invert", corrections.invert(data, recipe.invert))
    if recipe.reference:
        inverted = history.after({"steps": record}, data.kind).inverted
        data = keep("reference", _compensate(data, recipe.reference, recipe, inverted))
        if is_head:
            whole_s = data.samples / data.sample_rate_hz
            length_s = length_s or min(head.PUBLISHED_S, whole_s)
            low_hz = LOW_FREQUENCY_HZ if low_hz is None else low_hz
    if recipe.calibration:
        data = keep("calibration", steps.calibrate(data, recipe.calibration))
    # The reference and the calibration go by the inputs and distances as they were measured.
    if recipe.tracked:
        data = keep("tracked", corrections.tracked(data, store))
    if recipe.swap_ears:
        data = keep("swap_ears", corrections.swap_ears(data))
    if recipe.mirror:
        data = keep("mirror", corrections.mirror(data))
    if recipe.rotate_deg is not None:
        data = keep("rotate", corrections.rotate(data, recipe.rotate_deg))
    if recipe.distance_m:
        data = keep("distance", corrections.set_distance(data, recipe.distance_m))
    if recipe.places:
        data = keep("places", self_calibration.refine(data, store))
        if "refined" in record["places"]:
            left = (f for f in data.findings or () if f.kind not in self_calibration.MENDS)
            data = replace(data, findings=tuple(left))
    if recipe.centre:
        data = keep("centre", corrections.centre(data))
    if length_s or recipe.fade_in_s or recipe.fade_out_s:
        keep_start = not is_head or recipe.reference is not None
        fades_s = recipe.fade_in_s, recipe.fade_out_s
        data = keep("window", steps.window(data, length_s, *fades_s, keep_start))
    if low_hz:
        data = keep("low_frequency", steps.extend_bass(data, low_hz))
    if recipe.diffuse_field:
        data = keep("diffuse_field", steps.diffuse_field(data, _band_hz(store, data)))
    if recipe.grid:
        data = keep("grid", grids.on_grid(data, recipe.grid))
    if recipe.sample_rate_hz:
        data = keep("resample", steps.resample(data, recipe.sample_rate_hz))
    if recipe.minimum_phase:
        data = keep("minimum_phase", steps.to_minimum_phase(data))
    if recipe.gain_db is not None or recipe.peak_dbfs is not None:
        data = keep("gain", steps.gain(data, recipe.gain_db, recipe.peak_dbfs))
    if not record:
        raise InputError("The recipe has no step. Give --reference, or see `hrir process --help`.")

    keys = recipe.model_dump(mode="json", exclude_defaults=True)
    full = {"keys": keys, "steps": record, "software": f"hrir {__version__}"}
    return replace(data, recipe=full | ({"source": source_recipe} if source_recipe else {}))


def _name(store: Store, recipe: Recipe, force: bool) -> str:
    if recipe.name is None:
        names = ("processed" if n == 1 else f"processed-{n}" for n in count(1))
        return next(name for name in names if name not in store.set_names)
    if recipe.name == MEASURED:
        raise InputError("The measured set is never changed. Choose another name.")
    if recipe.name in store.set_names and not force:
        raise InputError(
            f"{store.path} has a set {recipe.name!r}. Choose another name, or add --force."
        )
    return recipe.name


def _warn_if_reference_is_lost(store: Store, recipe: Recipe) -> None:
    newest = store.responses()
    unsaid = "source" not in recipe.model_fields_set and not (recipe.raw or recipe.reference)
    if unsaid and "reference" in newest.history.steps[len(newest.inherited.steps) :]:
        warn(
            "This starts from the measured set, which has no reference applied. To go on from the "
            f"set {newest.name!r}, which has, give --from with that name."
        )


def _refuse_for_headphones(recipe: Recipe) -> None:
    if unfit := [key for key in recipe.model_dump(exclude_defaults=True) if key not in _FOR_ANY]:
        raise InputError(
            f"{unfit[0]} does not apply to headphones. They can be calibrated, inverted, "
            "divided by a reference, shortened, resampled, scaled or made minimum-phase. Leave it "
            "out."
        )


def _check_removals(recipe: Recipe, history: History) -> None:
    """Refuse to take out the microphones again, and warn if an equaliser would be undone."""
    if recipe.diffuse_field and history.equalisers:
        warn(
            f"The diffuse-field equaliser undoes the one for {history.equalisers[-1].name}. Give "
            "--headphones again when you export, or leave out --diffuse-field."
        )
    if not (recipe.reference or recipe.calibration):
        return
    start = "measured" if recipe.source != MEASURED else "the file that it was exported from"
    if {"swap_ears", "distance"} & set(history.steps):
        raise InputError(
            f"The set {recipe.source!r} no longer has the channels or distances that were "
            f"measured. Start from {start}, and give all the steps in one command."
        )
    if history.microphones is not None and history.microphones < 1:
        done = {"reference": "compensated", "calibration": "calibrated"}
        how = next((done[step] for step in done if step in history.steps), "equalised")
        raise InputError(
            f"The set {recipe.source!r} is {how} already, so this would remove the "
            f"microphones twice. Start from {start}."
        )


def _refuse_out_of_order(recipe: Recipe, source: ResponseSet) -> None:
    """Refuse a step that had to come before one which `source` has already been through."""
    # A take is found by its planned direction, and a moved ring can land on those of other takes.
    if recipe.tracked and {"mirror", "rotate", "grid"} & set(source.history.steps):
        raise InputError(
            f"The set {recipe.source!r} no longer has the directions at which the head was "
            "tracked. Start from measured, and give all the steps in one command."
        )
    moves = recipe.mirror or recipe.rotate_deg is not None or recipe.distance_m
    if moves and source.uncertainty_m is not None and not recipe.places:
        raise InputError(
            f"The set {recipe.source!r} has self-calibrated positions, which this step would "
            "move. Add --places to find them again afterwards, or leave it out."
        )


def _compensate(
    data: ResponseSet, path: Path, recipe: Recipe, inverted: tuple[str, ...]
) -> steps.Done:
    """Divide each response by the reference response of its own speaker and microphone."""
    in_room = data.traits.in_room
    reference = _load_reference(path, None if in_room or not recipe.raw else recipe.raw.length_s)
    ours, theirs = (each.history.last("measurement") for each in (data, reference))
    is_same = (ours and theirs and ours.id == theirs.id) or (data.path and data.path.samefile(path))
    if is_same and reference.traits.is_reference:
        raise InputError(
            f"The reference {path} is this very measurement, and dividing by it would leave "
            "nothing. Process the head's or the room's file, with this one as its --reference."
        )
    if reference.metadata.get("simulated") and not data.metadata.get("simulated"):
        warn(f"{path} is a rehearsal, so it removes nothing of the real speakers and microphones.")
    speed = speed_in_m_s(data.metadata)
    free = FreeField.serving(
        data, corrections.in_phase(reference, inverted), recipe.reference_phase, speed
    )
    if in_room:
        result, facts = room.compensate(data, free, recipe.most_boost_db)
    elif data.traits.is_headphones:
        result, facts = headphones.compensate(data, free, recipe.most_boost_db)
    else:
        result, facts = head.compensate(data, free, recipe.most_boost_db, recipe.length_s)
    shared = f"The reference {path.name} is in doubt, and so is this set. "
    doubted = [
        Finding("reference", "doubt", shared + doubt.statement)
        for doubt in doubts(findings_of(reference))
    ]
    about = {"title": reference.title, "date": reference.metadata.get("date")}
    about |= divisor_facts(reference.history, theirs.id if theirs else "")
    return replace(result, findings=(*(data.findings or ()), *doubted)), about | facts


def _load_reference(path: Path, length_s: float | None) -> ResponseSet:
    """The reference's measured set, deconvolved again if `length_s` is longer and it can be."""
    with Store(path) as store:
        reference = store.responses(MEASURED)
        if not len(reference):
            raise InputError(f"The reference {path} holds no good take. Measure it first.")
        if length_s and length_s * reference.sample_rate_hz > reference.samples:
            try:
                return rederive(store, Raw(length_s=length_s))[0].in_memory()
            except InputError as error:
                warn(f"The reference is used at its measured length. {error}")
        return reference.in_memory()


def _band_hz(store: Store, data: ResponseSet) -> tuple[float, float]:
    top_hz = min(20_000, 0.45 * data.sample_rate_hz)
    if not (stimulus := store.header.stimulus):
        return LOW_FREQUENCY_HZ, top_hz
    sweep = stimulus.excitation
    return max(sweep.start_hz, LOW_FREQUENCY_HZ), min(top_hz, TAPER * sweep.stop_hz)
