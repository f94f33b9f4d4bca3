"""What is still in a set's responses, what they were made from, and what is doubted."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import PureWindowsPath
from typing import Any, Self

import numpy as np

from hrir.arrays import Table
from hrir.errors import warn
from hrir.kinds import traits
from hrir.sets.doubts import STALE, rows_concerned
from hrir.sets.findings import Finding, naming_file, positions_of

_LINE = re.compile(r"hrir[^:]*: ([^(]+?)(?: \((.*)\))?")
"""A line of SOFA's History as hrir writes it: the steps, and then the recipe's keys."""
_MOST_RANGES = 500
"""A doubt about more scattered rows is written as one about the whole set, to keep it short."""
_TIMES = {1: "in", 0: "out", -1: "removed twice", 2: "in twice", None: "unknown"}


@dataclass(frozen=True)
class Ingredient:
    """Something that a set was made from."""

    role: str
    """``measurement``, ``reference``, ``calibration`` or ``headphones``."""
    name: str
    """A measurement's title, or a file's name without its folder."""
    id: str = ""
    """Tells it from another of the same name. Empty if it is not on record."""


@dataclass(frozen=True)
class History:
    """A set's past, as far as it is known. The defaults describe a set from elsewhere.

    Attributes
    ----------
    speaker, microphones
        How many times their response is in the set: 1 as measured, 0 once it is removed, and -1
        if it was removed twice. None if that is unknown.
    room
        Whether the room's echoes are in it, or None.
    equalisers
        The headphones whose equaliser is in it.
    inverted
        The microphones whose polarity has been reversed.
    steps
        The names of all processing steps, oldest first, including those before an export.
    made_from
        The ``role``, ``name`` and ``id`` of the measurement and of the files that the steps used.
    doubts
        The findings that make responses untrustworthy.
    """

    speaker: int | None = None
    microphones: int | None = None
    room: bool | None = None
    equalisers: tuple[Ingredient, ...] = ()
    inverted: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()
    made_from: tuple[Ingredient, ...] = ()
    doubts: tuple[Finding, ...] = ()

    @classmethod
    def measured(cls, kind: str, *made_from: Ingredient) -> Self:
        """The history of responses as they were measured."""
        aloud = not traits(kind).is_headphones
        return cls(int(aloud), 1, aloud, made_from=made_from)

    def last(self, role: str) -> Ingredient | None:
        """The latest of `made_from` that has this role."""
        return next((each for each in reversed(self.made_from) if each.role == role), None)

    def after(self, recipe: Mapping[str, Any], kind: str) -> Self:
        """The history after the steps that a `ResponseSet.recipe` records."""
        source, steps = _table(recipe, "source"), recipe.get("steps") or ()
        history = self.after(source, kind) if source else self
        for step in [steps] if isinstance(steps, str) else steps:
            history = history._after(str(step), _table(steps, step), _table(recipe, "keys"), kind)
        return history

    def _after(
        self, step: str, facts: Mapping[str, Any], keys: Mapping[str, Any], kind: str
    ) -> Self:
        new: dict[str, Any] = {"steps": (*self.steps, step), "room": facts.get("room", self.room)}
        if step in ("reference", "calibration", "headphones"):
            files = keys.get(step) or ""
            used = tuple(
                Ingredient(step, PureWindowsPath(str(name)).name, facts.get("id", ""))
                for name in (files if isinstance(files, list | tuple) else [files])
            )
            new["made_from"] = self.made_from + used
        if step == "reference":
            # Whoever gives a reference thereby says that the set holds what the reference does.
            speaker, microphones = (1 if each is None else each for each in _held(facts, 1, 1))
            aloud = not traits(kind).is_headphones
            new |= {"speaker": int(aloud) - speaker, "microphones": 1 - microphones}
            if traits(kind).by_direction:
                new["room"] = facts.get("gate") == "off" and "doubt" in facts
        elif step == "calibration":
            new["microphones"] = 0
        elif step == "diffuse_field":
            new |= {"speaker": 0, "microphones": 0, "equalisers": ()}
        elif step == "headphones":
            for part, held in zip(("speaker", "microphones"), _held(facts, 0, 1), strict=True):
                own = getattr(self, part)
                new[part] = None if own is None or held is None else own - held
            new["equalisers"] = self.equalisers + used
        elif step == "invert":
            new["inverted"] = tuple(sorted({*self.inverted} ^ {*facts.get("microphones", ())}))
        return replace(self, **new)

    def in_words(self) -> str:
        """Such as ``speaker out, microphones out, room in; reference free.h5``."""
        times = {"speaker": self.speaker, "microphones": self.microphones, "room": self.room}
        parts = [f"{part} {_TIMES.get(n, 'removed several times')}" for part, n in times.items()]
        parts += [f"equalised for {each.name}" for each in self.equalisers]
        files = [each for each in self.made_from if each.role in ("reference", "calibration")]
        return "; ".join([", ".join(parts), *(f"{each.role} {each.name}" for each in files)])

    def plain(self, points: Table, kind: str) -> dict[str, Any]:
        """As data for JSON. A doubt's positions become ranges of the rows of (M,) `points`."""
        doubts = []
        for doubt in self.doubts:
            edges = np.flatnonzero(np.diff(np.r_[0, rows_concerned(doubt, points, kind), 0]))
            doubts.append(
                {
                    # Outside its file a set can no longer be told to be stale, so that is final.
                    "kind": "out of date" if doubt.kind == STALE else doubt.kind,
                    "message": naming_file(doubt.message, None),
                    "rows": edges.reshape(-1, 2).tolist() * (len(edges) <= 2 * _MOST_RANGES),
                }
            )
        return asdict(replace(self, doubts=())) | {"doubts": doubts, "rows": len(points)}

    @classmethod
    def from_plain(cls, plain: Any, points: Table, kind: str, source: object) -> Self:
        """The reverse of `plain`. A damaged record in the file `source` counts as unknown."""

        def doubt(entry: Mapping[str, Any]) -> Finding:
            rows = np.zeros(len(points), bool)
            # If rows were added or removed since, it is not known which are meant.
            for start, stop in entry["rows"] if plain["rows"] == len(points) else ():
                rows[start:stop] = True
            at = positions_of(points[rows], kind)
            return Finding(str(entry["kind"]), "doubt", str(entry["message"]), at)

        def count(key: str) -> int | None:
            return None if plain[key] is None else int(plain[key])

        def ingredients(key: str) -> tuple[Ingredient, ...]:
            return tuple(
                Ingredient(str(each["role"]), str(each["name"]), str(each["id"]))
                for each in plain[key]
            )

        try:
            return cls(
                count("speaker"),
                count("microphones"),
                None if plain["room"] is None else bool(plain["room"]),
                ingredients("equalisers"),
                tuple(map(str, plain["inverted"])),
                tuple(map(str, plain["steps"])),
                ingredients("made_from"),
                tuple(map(doubt, plain["doubts"])),
            )
        except (LookupError, OverflowError, TypeError, ValueError):
            warn(
                f"The record of what was done to {source} is damaged, so its processing and any "
                "doubts are unknown. Export it again from its measurement."
            )
            return cls()

    @classmethod
    def from_text(cls, text: str, metadata: Mapping[str, Any], kind: str) -> Self:
        """The history of an export without a record, from the text of SOFA's History."""
        is_ours = metadata.get("simulated") is True or "sweep_start_hz" in metadata
        history = cls.measured(kind) if is_ours else cls()
        for line in filter(None, map(_LINE.fullmatch, text.splitlines())):
            keys = dict(re.findall(r"(\w+)=(.*?)(?=, \w+=|$)", line[2] or ""))
            steps = dict.fromkeys(line[1].split(", "))
            history = history.after({"steps": steps, "keys": keys}, kind)
            if "reference" in steps and "length_s" in keys:  # A length switches the gate off.
                history = replace(history, room=None)
        return history


def divisor_facts(history: History, identity: str) -> dict[str, Any]:
    """What a step records of the reference or headphones that it divides by, for `after`."""
    return {"id": identity, "speaker": history.speaker, "microphones": history.microphones}


def _table(parent: Any, key: Any) -> Mapping[str, Any]:
    """A table within a recipe, or an empty one. A caller's own recipe may have any form."""
    value = parent.get(key) if isinstance(parent, Mapping) else None
    return value if isinstance(value, Mapping) else {}


def _held(facts: Mapping[str, Any], speaker: int, microphones: int) -> tuple[Any, Any]:
    """The counts in `divisor_facts`. Earlier releases recorded none, and the usual ones stand."""
    return facts.get("speaker", speaker), facts.get("microphones", microphones)
