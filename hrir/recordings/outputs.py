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
    """Deconvolve every recording into float WAV, and give each response's figures.

    Several recordings add their names to the output's, and several sweeps their numbers. No file
    is written unless all can be.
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
    """Take a known drift's smear out of a response that was deconvolved with it in."""
    require_within("The drift", drift_ppm, -limits.DRIFT_PPM, limits.DRIFT_PPM, "ppm")
    output = check_export(output, force, response, sweep)
    (samples, rate), excitation = read_sound(response), read_sweep(sweep).excitation
    if rate != excitation.sample_rate_hz:
        raise InputError(
            f"{response} has {rate} Hz, but the sweep {excitation.sample_rate_hz} Hz. Give the "
            "sweep that it was deconvolved with."
        )
    write_wav(output, mend(samples, excitation, drift_ppm), rate)
