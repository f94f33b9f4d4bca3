"""Turning a field recorder's folder of sound files into a campaign's HDF5 file."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hrir.arrays import Table
from hrir.campaign.plan import Plan
from hrir.capture import headers
from hrir.capture.events import EventHandler, Note, ignore
from hrir.capture.preflight.short import Baseline
from hrir.capture.quality.take_analysis import Analyst, Outcome, chain_of
from hrir.capture.quality.verdict import mark
from hrir.dsp.clock.sample_clock import TimingError
from hrir.dsp.sweeps.chain import Chain
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.dsp.third_party.regularisation import NEEDED_HZ, widened
from hrir.errors import InputError, warn
from hrir.files import PathLike, check_output, replacing
from hrir.recordings.clocks import clock_of, warn_of_timing
from hrir.recordings.locating import Play, PlaySpan, find_plays
from hrir.recordings.responses import BEFORE_ARRIVAL_S
from hrir.recordings.tracks import by_take, opened
from hrir.store import writer
from hrir.store.journal import Journal
from hrir.store.reader import Store
from hrir.store.records import FLAGGED, GOOD, MEASURED, Header, Take

if TYPE_CHECKING:
    from hrir.capture.session import Summary

SUFFIXES = (".wav", ".flac", ".aif", ".aiff", ".rf64", ".w64", ".caf")
LOSSY_SUFFIXES = (".mp3", ".ogg", ".opus")


def sound_files(folder: Path) -> list[Path]:
    """A folder's sound files, in the order that puts take 2 before take 10.

    Failing those, it gives the files of its folders, as some recorders make one for each take.
    Lossy files count only where there are no others, since they may be copies.
    """
    for suffixes, pattern in product((SUFFIXES, LOSSY_SUFFIXES), ("[!.]*", "[!.]*/[!.]*")):
        if found := [path for path in folder.glob(pattern) if path.suffix.lower() in suffixes]:
            return sorted(found, key=lambda p: re.sub(r"\d+", _padded, str(p).lower()))
    raise InputError(f"{folder} holds no sound file ({', '.join(SUFFIXES)}). Check the path.")


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(20)


def ingest(
    plan: Plan,
    recordings: Sequence[PathLike],
    stimulus: Stimulus,
    path: PathLike,
    *,
    force: bool = False,
    listener: EventHandler = ignore,
) -> "Summary":
    """Turn a field recorder's sound files into a campaign's HDF5 file.

    The sweeps are given to the plan's positions in grid order. Their numbers must agree, since one
    missing sweep would mislabel all that follow.

    Parameters
    ----------
    plan
        From `make_plan`. Its microphones' inputs are the recordings' channels.
    recordings
        Sound files in the order of recording, each with one or more plays of the sweep. A
        recorder's split tracks, such as ``_Tr1`` and ``_Tr2``, are channels 1 and 2 of one.
    stimulus
        What was played, from `read_sweep`.
    path
        The new HDF5 file.
    force
        Replace `path` if it exists.
    listener
        Called with a `Note` for each take.

    Returns
    -------
    Summary
        The ``path``, and how many positions are ``planned``, ``measured``, ``flagged`` and
        ``missing``.

    Raises
    ------
    InputError
        If a recording cannot be used, the numbers of sweeps and positions differ, the sweep's rate
        is not the campaign's, or `path` exists. Nothing is then written.
    """
    from hrir.capture.session import Summary

    if plan.campaign.traits.is_headphones:
        raise InputError(
            "Headphones cannot come from recordings, as each cup plays alone. Use `hrir measure`."
        )
    path = check_output(path, force, *recordings)
    writer.check_name(path)
    if stimulus.sample_rate_hz != plan.campaign.audio.sample_rate:
        raise InputError(
            f"The sweep has {stimulus.sample_rate_hz} Hz, but audio.sample_rate is "
            f"{plan.campaign.audio.sample_rate}. Set it to the sweep's rate."
        )
    takes = by_take(recordings, max(plan.inputs))
    stimulus = _fitted_to_first(plan, takes, stimulus)
    header = replace(headers.header_for(plan), stimulus=stimulus)
    header = replace(header, settings={**header.settings, "made_from_recordings": True})
    with writer.locked(path):
        with replacing(path) as temporary:
            journal = Journal.beside(temporary)
            try:
                headers.create_file(temporary, header, plan.length)
                journal.write_header(header)
                names = []
                for name, take in _takes(plan, header, takes, stimulus):
                    journal.write_take(take)
                    names.append(name)
                    verdict = take.rows["reason"][0].decode() or "good"
                    listener(Note(f"{name}: {header.describe(take.rows[0])}: {verdict}"))
                journal.write_header(headers.with_run(header, files=names, result="finished"))
                writer.absorb_journal(temporary)
            finally:
                journal.remove()
        Journal.beside(path).remove()
        with Store(path) as store:
            _warn_of_gaps(store.takes[store.takes["status"] == GOOD])
            return Summary(path, **store.counts, findings=tuple(store.findings(MEASURED)))


def _places(
    plan: Plan, takes: list[list[Path]], stimulus: Stimulus
) -> Generator[tuple[Path, PlaySpan], None, None]:
    loopback = plan.campaign.audio.loopback.input if plan.campaign.audio.loopback else None
    for files in takes:
        with opened(files) as tracks:
            microphones = plan.inputs[: len(plan.microphones)]
            yield from (
                (files[0], at) for at in find_plays(tracks, stimulus, microphones, loopback)
            )


def _fitted_to_first(plan: Plan, takes: list[list[Path]], stimulus: Stimulus) -> Stimulus:
    """Choose a third-party sweep's regularisation from the first take, for use in all takes."""
    if stimulus.excitation.flat_hz and takes:
        with closing(_places(plan, takes, stimulus)) as places, suppress(TimingError):
            play, chain = next(places)[1].read(plan.length), Chain(stimulus)
            samples = play.samples[: len(plan.microphones)]
            flight = BEFORE_ARRIVAL_S * stimulus.sample_rate_hz
            clock, _ = clock_of(replace(play, samples=samples), chain, False, flight)
            return widened(chain, samples, clock, plan.length).stimulus
    return stimulus


def _takes(
    plan: Plan, header: Header, recordings: list[list[Path]], stimulus: Stimulus
) -> Iterator[tuple[str, Take]]:
    campaign, count = plan.campaign, 0
    chain = chain_of(replace(plan, stimulus=stimulus))
    analyst = Analyst(plan, chain, Baseline(shared_clock=False, delays_s={}))
    for count, (file, place) in enumerate(_places(plan, recordings, stimulus), 1):
        if count <= len(plan.points):
            rows, play = header.new_rows(plan.points[count - 1 : count]), place.read(plan.length)
            rows["take"], rows["time_s"] = count, file.stat().st_mtime + play.start_s
            outcome = _analyse(plan, chain, analyst, rows, play, place.tracks.name)
            # Nothing can be measured again here, so a take that is merely worse is kept.
            take, (harm,) = outcome.take, outcome.harm
            mark(rows, 0, FLAGGED if harm else GOOD, harm or "")
            if not harm and not campaign.response.keep_recordings:
                take = replace(take, recording=None)
            yield file.name, take
    if count != len(plan.points):
        raise InputError(
            f"The {len(recordings)} recordings hold {count} sweeps, but the grid has "
            f"{len(plan.points)} positions. Nothing was written; make them agree, one sweep per "
            "position in the grid's order."
        )


def _analyse(
    plan: Plan, chain: Chain, analyst: Analyst, rows: Table, play: Play, name: str
) -> Outcome:
    flight = float(plan.flights_s(rows).min()) * chain.stimulus.sample_rate_hz
    try:
        clock, method = clock_of(play, chain, plan.campaign.audio.loopback is not None, flight)
        warn_of_timing(name, play, chain.stimulus, clock, method)
    except TimingError as error:
        return analyst.untimed(rows, play.samples, error)
    done, synthetic_s = chain.to_length(play.samples[: len(plan.microphones)], clock, plan.length)
    fault = f"clipping: channel {play.clipped[0]} is clipped" if play.clipped else None
    if play.held_hz != (0, np.inf):
        sweep = chain.stimulus.excitation
        low_hz, high_hz = np.clip(play.held_hz, sweep.start_hz, sweep.stop_hz)
        held = f"holds its sweep only from {low_hz:.0f} to {high_hz:.0f} Hz"
        warn(f"{name} {held}: the response is incomplete beyond that.")
        if play.held_hz[0] > NEEDED_HZ[0] or play.held_hz[1] < NEEDED_HZ[1]:
            fault = fault or f"dropout: the recording {held}"
    rows["synthetic_from_s"] = np.nan if synthetic_s is None else synthetic_s
    return analyst.assess(rows, play.samples, clock, done, fault, drift_measured=method != "none")


def _warn_of_gaps(good: Table) -> None:
    if unmeasured := int(np.isnan(good["drift_ppm"]).sum()):
        warn(
            f"Clock drift was not measured in {unmeasured} takes: they have no markers or loopback."
        )
    if len(short := good["synthetic_from_s"][np.isfinite(good["synthetic_from_s"])]):
        warn(
            f"{len(short)} recordings stop too early: their responses are not measured to their "
            f"end, the earliest from {short.min():.2f} s on."
        )
