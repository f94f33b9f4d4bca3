"""Whether the data is whole and can be trusted, and what to do about it if not."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hrir import limits
from hrir.diagnosis.record import findings_of
from hrir.kinds import traits
from hrir.report.figures.itd_ild import is_mirrored
from hrir.report.inputs import Survey
from hrir.sets.findings import doubts, for_file
from hrir.sets.labels import described
from hrir.store import run_findings
from hrir.store.reader import Store
from hrir.store.records import GOOD, MEASURED
from hrir.store.writer import is_being_written
from hrir.system import quoted

UNKNOWN_CAMPAIGN = "CAMPAIGN.toml"


@dataclass(frozen=True)
class Verdict:
    """The summary of a set's state at the top of the report and of the live page."""

    tone: str
    """``good``, ``open`` for unfinished, ``bad``, or ``plain`` where there is nothing to judge."""
    headline: str
    flagged: list[tuple[str, str]]
    """Each position in words, with its reason."""
    problems: list[str]
    notes: list[str]
    """Remarks that do not make the data bad, but limit what it can be used for."""
    command: str | None
    """The command that measures flagged or missing positions, when run in the file's folder."""


def judge(survey: Survey) -> Verdict:
    store = survey.store
    findings = for_file(findings_of(survey.data), survey.path and Path(survey.path.name))
    problems = _problems(survey) + [finding.text for finding in doubts(findings)]
    remarked = [finding.text for finding in findings if finding.severity == "note"]
    if store is None or not (store.header.settings or len(store.takes)):
        count = _positions(len(survey.data), survey.data.kind)
        headline = f"{count} from elsewhere, with no record of the takes"
        # A page is passed on, and should not give away the folders of whoever wrote it.
        path = survey.path or Path()
        notes = [remark.replace(str(path), path.name) for remark in survey.remarks] + remarked
        return Verdict("bad" if problems else "plain", headline, [], problems, notes, None)
    counts, running = store.counts, is_being_written(store.path)
    running = running and counts["missing"] > 0  # Processing holds the same lock.
    if running:
        state = "Still running"
    elif counts["missing"]:
        state = "Partial" if counts["measured"] else "No good take yet"
    elif counts["flagged"]:
        state = "Incomplete"
    else:
        state = (
            "In doubt" if doubts(findings) else "Complete, but check it" if problems else "Complete"
        )
    tone = "bad" if counts["flagged"] or problems else "open" if counts["missing"] else "good"
    to_do = (counts["flagged"] or counts["missing"]) and store.header.campaign_text and not running
    if to_do and store.header.settings.get("made_from_recordings"):
        to_do = False
        problems.append(
            "This file was made from recordings. Record those positions again, put them in place "
            "of the bad ones, and repeat the hrir deconvolve command with --force."
        )
    command = _command(store) if to_do else None
    notes = remarked + _notes(survey, store)
    return Verdict(tone, f"{state}: {_tally(store)}", _flagged(store), problems, notes, command)


def judge_so_far(store: Store) -> Verdict:
    """The verdict on a run under way, from its records alone: no response is read."""
    survey = Survey(store.take_responses(np.zeros(0, int)), store.path, store)
    findings = for_file(run_findings.standing(store.header, survey.good), Path(store.path.name))
    problems = [finding.text for finding in doubts(findings)]
    notes = [finding.text for finding in findings if finding.severity == "note"]
    tone = "bad" if store.counts["flagged"] or problems else "open"
    notes += _notes(survey, store)
    return Verdict(tone, f"Still running: {_tally(store)}", _flagged(store), problems, notes, None)


def _tally(store: Store) -> str:
    counts = store.counts
    tally = f"{counts['measured']:,} of {_positions(counts['planned'], store.header.kind)} measured"
    return tally + f", {counts['flagged']:,} flagged" * bool(counts["flagged"])


def _flagged(store: Store) -> list[tuple[str, str]]:
    describe = store.header.describe
    return [(describe(row), row["reason"].decode(errors="replace")) for row in store.flagged]


def _positions(count: int, kind: str = "") -> str:
    word = traits(kind).row_name
    return f"{count:,} {word}{'' if count == 1 else 's'}"


def _problems(survey: Survey) -> list[str]:
    problems = []
    if len(empty := np.flatnonzero(np.isnan(survey.levels_db).any(axis=1))):
        data = survey.data
        first = described(data.points[empty[0]], data.kind, data.labels[empty[0]])
        problems.append(
            f"A response is silent or not a number at {_positions(len(empty))}, first at {first}."
        )
    if is_mirrored(survey):
        problems.append(
            "Left and right look mirrored: sound from the side reaches the far ear first. The "
            "ears may be swapped, or the azimuths may run clockwise."
        )
    return problems


def _notes(survey: Survey, store: Store) -> list[str]:
    header, good, name = store.header, survey.good, survey.data.name
    notes = []
    if header.metadata.get("simulated"):
        notes.append(
            "This campaign ran in the virtual lab. Nothing in it was measured on hardware."
        )
    if header.runs and (result := header.runs[-1].get("result", "finished")) != "finished":
        notes.append(f"The last run ended early ({result.rstrip('.')}).")
    if name in store.set_names[: store.set_names.index(MEASURED)]:
        notes.append(f"The set “{name}” is older than the latest takes. Run hrir process again.")
    if survey.data.traits.is_headphones and (good["time_zero"] != b"loopback").any():
        notes.append("With no loopback, each side has its own time zero. The equaliser needs none.")
    elif (good["time_zero"] == b"geometry per take").any():
        notes.append(
            "Time zero is estimated from the geometry for each take, as there was no loopback. "
            "Differences between microphones are measured; those between positions are not."
        )
    elif (good["time_zero"] == b"geometry after jump").any():
        notes.append(
            "The latency jumped. With no loopback, time zero was then estimated from the sound."
        )
    elif (good["time_zero"] != b"loopback").any():
        notes.append(
            "Time zero is estimated from the geometry once per run, as there was no loopback. "
            "Within a run, all responses share its error."
        )
    if unknown := len(good) - survey.values("drift_ppm").size:
        where = "" if unknown == len(good) else f" at {_positions(unknown)}"
        notes.append(f"Clock drift was not measured{where}, and so not corrected.")
    if (synthetic_s := survey.values("synthetic_from_s")).size:
        notes.append(
            f"The tail is synthetic noise at {_positions(synthetic_s.size)}, from "
            f"{synthetic_s.min():.3g} s at the earliest."
        )
    if rejected := len(np.unique(store.takes["take"][store.takes["status"] != GOOD])):
        notes.append(f"Takes that failed their checks and are not in the set: {rejected:,}.")
    return notes


def _command(store: Store) -> str:
    campaign, output = Path(_campaign_file(store)), Path(store.path.name)
    words = ["hrir measure", quoted(campaign), "-o", quoted(output)]
    words += ["--simulate"] * bool(store.header.metadata.get("simulated"))
    return " ".join(words + ["--redo flagged"] * bool(store.counts["flagged"]))


def _campaign_file(store: Store) -> str:
    """Find the campaign file by its text, since the HDF5 file does not store its name."""
    folder, wanted = store.path.absolute().parent, store.header.campaign_text.split()
    for path in (*sorted(folder.glob("*.toml")), *sorted(Path().glob("*.toml"))):
        with suppress(OSError, ValueError):
            small = path.is_file() and path.stat().st_size <= limits.TEXT_BYTES
            if small and path.read_text("utf-8-sig").split() == wanted:
                return os.path.relpath(path, folder)
    return UNKNOWN_CAMPAIGN
