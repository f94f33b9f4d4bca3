"""A SOFA file against its convention's table and the standard's rules, as sofar ships them.

sofar's own verification compares sizes, so it passes an axis with the wrong name, or one too few.
"""

import json
import warnings
from importlib.resources import files

import netCDF4

_AXES = set("ICRENMS")


def _shipped(name):
    return json.loads((files("sofar") / "sofa_conventions" / name).read_text(encoding="utf-8"))


def faults(path):
    """Each way in which the file departs from them, in words."""
    with netCDF4.Dataset(path) as file:
        texts = {f"GLOBAL:{name}": text for name, text in vars(file).items()}
        for name, variable in file.variables.items():
            texts |= {f"{name}:{note}": text for note, text in vars(variable).items()}
        variables = {n: ("".join(v.dimensions), v.dtype.str[1:]) for n, v in file.variables.items()}
        sizes = {name: len(axis) for name, axis in file.dimensions.items()}
        table = _shipped(f"conventions/{file.SOFAConventions}_{file.SOFAConventionsVersion}.json")
    found = [*_against_table(table, texts, variables), *_against_rules(texts, variables, sizes)]
    found += [f"{name} is no text" for name, text in texts.items() if not isinstance(text, str)]
    if not _AXES - {"S"} <= sizes.keys() <= _AXES or (sizes["I"], sizes["C"]) != (1, 3):
        found.append(f"the dimensions are {sizes}")
    return found


def _against_table(table, texts, variables):
    for name, entry in table.items():
        flags, default = entry["flags"] or "", entry["default"]
        if name not in (texts if entry["type"] == "attribute" else variables):
            if "m" in flags:
                yield f"{name} is missing"
        elif entry["type"] == "attribute":
            comment = entry["comment"] or ""  # Some prescribe what is in no rule.
            disobeys = comment.startswith("Shall be") and texts[name] not in comment
            if disobeys or ("r" in flags and default and texts[name] != default):
                yield f"{name} is {texts[name]}"
        else:
            axes, stored = variables[name]
            if axes not in entry["dimensions"].upper().split(", "):
                yield f"{name} is along {axes}"
            if stored != {"double": "f8", "string": "S1"}[entry["type"]]:
                yield f"{name} is of type {stored}"


def _against_rules(texts, variables, sizes):
    present = texts | variables
    for name, rule in _shipped("rules/rules.json").items():
        if name not in present:
            continue
        if rule["value"] and texts[name] not in rule["value"]:
            yield f"{name} is {texts[name]}"
        needed = dict.fromkeys(rule.get("general", ())) | rule.get("specific", {}).get(
            texts.get(name), {}
        )
        for axis, allowed in needed.pop("_dimensions", {}).items():
            if sizes[axis] not in allowed["value"]:
                yield f"{axis} is {sizes[axis]}"
        for other, allowed in needed.items():
            if other not in present:
                yield f"{name} needs {other}"
            elif allowed and texts[other] not in allowed:
                yield f"{other} is {texts[other]}"


def second_opinion(path):
    """What pysofaconventions, which follows SOFA 1.0, objects to. None if it cannot tell."""
    import pysofaconventions

    with netCDF4.Dataset(path) as file:
        if file.DataType != "FIR":
            return None
        reader = getattr(pysofaconventions, f"SOFA{file.SOFAConventions}", None)
    opened = (reader or pysofaconventions.SOFAFile)(str(path), "r")
    with warnings.catch_warnings(record=True, action="always") as caught:
        valid = opened.isValid()
    opened.close()
    return [] if valid else [str(each.message) for each in caught] or ["not valid"]
