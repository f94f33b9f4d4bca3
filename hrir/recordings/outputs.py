"""Responses from recordings as WAV files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hrir import limits
from hrir.audio.files import read_sound, write_wav
from hrir.dsp.deconvolution import mend
from hrir.errors import InputError, require_within
from hrir.files import PathLike, check_export
from hrir.recordings.responses import THD_HZ, DeconvolveOptions, deconvolve_file
from hrir.recordings.sweeps import read_sweep


def write_responses(
    recordings: Sequence[PathLike],
    sweep: PathLike,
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
        Sound files, each with one or more plays of the sweep.
    sweep
        The sound file that was played.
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
    stimulus, figures, files = read_sweep(sweep), [], {}
    output, options = Path(output), options or DeconvolveOptions()
    for recording in map(Path, recordings):
        responses = deconvolve_file(recording, stimulus, options)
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
        check_export(path, force, sweep, *recordings)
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
    write_wav(output, mend(samples, excitation, drift_ppm), rate)
