"""Writing the responses from recordings as WAV files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hrir import limits
from hrir.arrays import Floats, Mask
from hrir.audio.files import read_sound, write_wav
from hrir.dsp.sweeps.deconvolution import mend
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.errors import InputError, require_within
from hrir.files import PathLike, check_export
from hrir.recordings.responses import THD_HZ, DeconvolveOptions, RecordedResponse, deconvolve_tracks
from hrir.recordings.sweeps import read_sweep
from hrir.recordings.tracks import by_take, opened


def write_responses(
    recordings: Sequence[PathLike],
    sweep: PathLike | Stimulus,
    output: PathLike,
    options: DeconvolveOptions | None = None,
    *,
    force: bool = False,
) -> list[dict[str, Any]]:
    """Deconvolve recordings, and write the responses as float WAV.

    Every recording and output name is checked before the first file is written.

    Parameters
    ----------
    recordings
        Sound files, each with one or more plays of the sweep. A recorder's split tracks, such as
        ``_Tr1`` and ``_Tr2``, share one time base.
    sweep
        The sound file that was played, or what `read_sweep` or `assume_sweep` gives.
    output
        The WAV file. Several recordings add their names to it, and several plays their numbers.
    options
        By default ``DeconvolveOptions()``.
    force
        Replace files that exist.

    Returns
    -------
    list of dict
        For each response its ``path``, ``recording`` and ``length_s``, and the fields that
        `deconvolve_file` gives, without the samples.

    Raises
    ------
    InputError
        As in `deconvolve_file`, or if an output exists or two would have the same name.
    """
    stimulus = sweep if isinstance(sweep, Stimulus) else read_sweep(sweep)
    output, options = Path(output), options or DeconvolveOptions()
    figures: list[dict[str, Any]] = []
    files: dict[Path, Floats] = {}
    for recording, responses in _by_file(recordings, stimulus, options):
        for number, response in enumerate(responses, 1):
            stem = output.stem + (f"-{recording.stem}" if len(recordings) > 1 else "")
            path = output.with_stem(stem + (f"-{number}" if len(responses) > 1 else ""))
            if path in files:
                raise InputError(f"Two recordings would both be written to {path}. Rename one.")
            files[path] = response.samples
            facts = {k: v for k, v in vars(response).items() if k not in ("samples", "harmonics")}
            facts |= {"length_s": response.samples.shape[-1] / response.sample_rate_hz}
            facts |= {"inverse": options.inverse, "compensation": options.compensation}
            if response.harmonics is not None:
                facts["thd_hz"] = THD_HZ.round(1)
                for order, samples in enumerate(response.harmonics, 2):
                    files[path.with_stem(f"{path.stem}-harmonic{order}")] = samples
            figures.append({"path": path, "recording": recording, **facts})
    for path in files:
        check_export(path, force, *([] if isinstance(sweep, Stimulus) else [sweep]), *recordings)
    for path, samples in files.items():
        write_wav(path, samples, stimulus.sample_rate_hz)
    return figures


def mend_file(
    response: PathLike, sweep: PathLike, drift_ppm: float, output: PathLike, *, force: bool = False
) -> None:
    """Correct a response that was deconvolved without allowing for a known clock drift.

    Parameters
    ----------
    response
        The smeared response, as a sound file.
    sweep
        The sweep file that it was deconvolved with.
    drift_ppm
        The drift in parts per million, as `deconvolve_file` reports it.
    output
        The corrected response, as float WAV.
    force
        Replace `output` if it exists.

    Raises
    ------
    InputError
        If a file cannot be read, the rates differ, the drift is out of range, or `output` exists.
    """
    require_within("The drift", drift_ppm, -limits.DRIFT_PPM, limits.DRIFT_PPM, "ppm")
    output = check_export(output, force, response, sweep)
    (samples, rate), excitation = read_sound(response), read_sweep(sweep).excitation
    if rate != excitation.sample_rate_hz:
        raise InputError(
            f"{response} has {rate} Hz, but the sweep {excitation.sample_rate_hz} Hz. Give the "
            "sweep that it was deconvolved with."
        )
    if not excitation.is_sweep and samples.any() and read_sweep(response).excitation.is_sweep:
        raise InputError(
            f"{response} is a sweep, and {sweep} is none. Exchange the two: the response comes "
            "first, and the file that was played follows --sweep."
        )
    write_wav(output, mend(samples, excitation, drift_ppm), rate)


def _by_file(
    recordings: Sequence[PathLike], stimulus: Stimulus, options: DeconvolveOptions
) -> Iterator[tuple[Path, list[RecordedResponse]]]:
    """Yield each file with the response channels that came from it; a loopback track has none."""
    for take in by_take(recordings, options.loopback and max(options.loopback, 2)):
        with opened(take) as tracks:
            responses = deconvolve_tracks(tracks, stimulus, options)
            owners = [file for n, (file, _) in tracks.channels.items() if n != options.loopback]
        for index in sorted(set(owners)):
            yield take[index], [_part(each, np.equal(owners, index)) for each in responses]


def _part(response: RecordedResponse, channels: Mask) -> RecordedResponse:
    harmonics, thd_db = response.harmonics, response.thd_db
    return replace(
        response,
        samples=response.samples[channels],
        snr_db=response.snr_db[channels],
        harmonics=None if harmonics is None else harmonics[:, channels],
        thd_db=None if thd_db is None else thd_db[channels],
    )
