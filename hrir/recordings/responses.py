"""Deconvolving one recording into impulse responses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hrir import limits
from hrir.arrays import Floats
from hrir.dsp.clock.sample_clock import TimingError
from hrir.dsp.room.decay_extrapolation import continue_decay
from hrir.dsp.room.lundeby import end_of_decay
from hrir.dsp.samples import decibels, fade
from hrir.dsp.sweeps.chain import LONGEST_DECAY_S, Chain
from hrir.dsp.sweeps.deconvolution import Compensation
from hrir.dsp.sweeps.harmonics import harmonic_responses, thd_db
from hrir.dsp.sweeps.inverse import Method, inverted_band_hz
from hrir.dsp.sweeps.noise_extension import Extension
from hrir.dsp.sweeps.stimulus import Stimulus
from hrir.dsp.third_party.regularisation import by_whole_file, widened
from hrir.errors import InputError, require_within, warn
from hrir.files import PathLike
from hrir.recordings.clocks import clock_of, explain, warn_of_timing
from hrir.recordings.locating import Play, find_plays
from hrir.recordings.tracks import Tracks, opened

BEFORE_ARRIVAL_S = 0.004
"""Kept before the first arrival, so that the band limit's pre-ringing is not cut off."""
NOISE_PEAK_DB = 20
"""Noise alone peaks some 13 dB above its RMS, so a channel below this holds no response."""
THD_HZ = 1000 * 2 ** (np.arange(-13, 11) / 3)
"""Third octaves from 50 Hz to 10 kHz."""


@dataclass(frozen=True)
class DeconvolveOptions:
    """Settings for `deconvolve_file` and `write_responses`.

    Attributes
    ----------
    length_s
        Of each response. By default the sweep file's decay, or what was recorded after the sweep.
    loopback
        The recording's loopback channel, from 1.
    drift_ppm
        A known clock drift in parts per million, used in place of a measurement.
    inverse
        How the sweep's inverse filter is made: ``numerical``, ``reversal`` or ``closed-form``.
    compensation
        How clock drift is undone: ``resample`` the recording, or ``filter`` the response.
    extension
        The synthetic noise that extends a recording which stops too early: shaped by ``erb`` or
        quarter-octave ``bands``, or ``none``.
    continue_decay
        Carry the decay on through the noise floor, for convolution reverb.
    trim
        End the response where its decay meets the noise.
    fade_in_s, fade_out_s
        The lengths of fades at the response's ends.
    harmonics
        The highest harmonic to separate, from 2 to 20, or 0 for none.
    allow_clipping
        Warn of a clipped recording instead of refusing it.
    seed
        Of any synthetic noise.

    Raises
    ------
    InputError
        If a value is out of range, or both `trim` and `continue_decay` are set.
    """

    length_s: float | None = None
    loopback: int | None = None
    drift_ppm: float | None = None
    inverse: Method = "numerical"
    compensation: Compensation = "resample"
    extension: Extension | Literal["none"] = "erb"
    continue_decay: bool = False
    trim: bool = False
    fade_in_s: float = 0.0
    fade_out_s: float = 0.0
    harmonics: int = 0
    allow_clipping: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if self.length_s is not None:
            require_within("The length", self.length_s, 0.001, limits.RESPONSE_S, "s")
            if self.loopback is None and self.length_s <= BEFORE_ARRIVAL_S:
                raise InputError(
                    f"The length is {self.length_s:g} s, but a response starts "
                    f"{BEFORE_ARRIVAL_S:g} s before the sound arrives. Give more than that."
                )
        require_within("The drift", self.drift_ppm or 0, -limits.DRIFT_PPM, limits.DRIFT_PPM, "ppm")
        require_within("The highest harmonic", self.harmonics or 2, 2, 20)
        require_within("The seed", self.seed, 0, 2**32)
        if self.trim and self.continue_decay:
            raise InputError("A continued decay has no end to trim. Give only one of the two.")
        for seconds in (self.fade_in_s, self.fade_out_s):
            require_within("A fade", seconds, 0, self.length_s or limits.RESPONSE_S, "s")


@dataclass(frozen=True, eq=False)
class RecordedResponse:
    """The impulse response from one play of a sweep, with its timing and quality."""

    samples: Floats
    """(channels, length), without the loopback."""
    sample_rate_hz: int
    """The sweep's."""
    start_s: float
    """Where the sweep lies in the recording."""
    time_zero: str
    """``loopback``, or ``arrival`` when the response starts 4 ms before the first one."""
    drift_method: str
    """``explicit``, ``implicit``, ``acoustic``, ``repeats``, ``given`` or ``none``."""
    drift_ppm: float | None
    drift_uncertainty_ppm: float | None
    snr_db: Floats
    """(channels,) peak over noise."""
    synthetic_from_s: float | None
    harmonics: Floats | None = None
    """(orders, channels, n) from the second harmonic up."""
    thd_db: Floats | None = None
    """(channels, len(THD_HZ))."""
    band_hz: tuple[float, float] = (0.0, np.inf)
    """What was played, recorded and inverted."""
    incomplete_from_hz: float | None = None
    """Where the sweep was when the recording ended, if that was before its end."""


def deconvolve_file(
    recording: PathLike | Sequence[PathLike],
    stimulus: Stimulus,
    options: DeconvolveOptions | None = None,
) -> list[RecordedResponse]:
    """Compute an impulse response for each play of a sweep in a recording.

    Parameters
    ----------
    recording
        A sound file, or a list of files that are the tracks of one recording.
    stimulus
        What was played, from `read_sweep`, `make_sweep` or `assume_sweep`.
    options
        By default ``DeconvolveOptions()``.

    Returns
    -------
    list of RecordedResponse
        In the order heard. Each has ``samples`` (channels, length) without the loopback,
        ``sample_rate_hz``, ``snr_db`` (channels,), ``start_s``, ``time_zero``, ``drift_method``,
        ``drift_ppm``, ``drift_uncertainty_ppm``, ``synthetic_from_s``, ``harmonics``,
        ``thd_db``, ``band_hz`` and ``incomplete_from_hz``. Without a loopback, a response starts
        4 ms before the first arrival.

    Raises
    ------
    InputError
        If the recording cannot be read, is clipped, or does not hold the sweep.

    Examples
    --------
    A sweep file, taken as its own recording, gives a pulse at 4 ms.

    >>> sweep = hrir.make_sweep(duration_s=0.5, decay_s=0.2)
    >>> hrir.write_sweep(sweep, "sweep.wav")
    >>> (response,) = hrir.deconvolve_file("sweep.wav", sweep)
    >>> response.samples.shape, round(int(response.samples.argmax()) / 48000, 3)
    ((1, 9600), 0.004)
    """
    with opened(recording) as tracks:
        return deconvolve_tracks(tracks, stimulus, options or DeconvolveOptions())


def deconvolve_tracks(
    tracks: Tracks, stimulus: Stimulus, options: DeconvolveOptions
) -> list[RecordedResponse]:
    """`deconvolve_file` for a recording that is open."""
    rate = stimulus.sample_rate_hz
    places = find_plays(tracks, stimulus, None, options.loopback)
    length = round(options.length_s * rate) if options.length_s else stimulus.decay
    if not length:
        after = min(place.after for place in places) - rate // 100
        length = min(after, LONGEST_DECAY_S * rate) if after > rate // 4 else rate
        length = min(length, stimulus.excitation.period or length)
    longest_s = options.length_s or length / rate
    require_within("A fade", max(options.fade_in_s, options.fade_out_s), 0, longest_s, "s")
    try:
        plays = (place.read(length) for place in places)
        return [_response(tracks.name, play, stimulus, length, options) for play in plays]
    except TimingError as error:
        raise explain(error, tracks.name) from None


def _response(
    path: str, play: Play, stimulus: Stimulus, length: int, options: DeconvolveOptions
) -> RecordedResponse:
    if play.clipped:
        fault = f"{path} is clipped on channel {', '.join(map(str, sorted(play.clipped)))}."
        if not options.allow_clipping:
            raise InputError(f"{fault} Record it again with less gain, or pass --allow-clipping.")
        warn(f"{fault} The response is distorted.")
    rate, cabled = stimulus.sample_rate_hz, options.loopback is not None
    chain = Chain(stimulus, options.inverse, options.compensation)
    clock, method = clock_of(play, chain, cabled, BEFORE_ARRIVAL_S * rate, options.drift_ppm)
    warn_of_timing(path, play, stimulus, clock, method)
    if method == "none":
        warn(
            f"Clock drift was not measured in {path}: it holds no markers and no loopback. If "
            "player and recorder were two devices, use a file from `hrir sweep`."
        )
    if stimulus.excitation.flat_hz and not cabled and clock.ratio == 1:
        # Its band may reach the Nyquist frequency, where a fraction of a sample would ring.
        clock = replace(clock, offset=float(round(clock.offset)))
    microphones = play.samples[:-1] if cabled else play.samples
    chain = widened(chain, microphones, clock, length)
    done, synthetic_s = chain.to_length(
        microphones, clock, length, 1, options.extension, options.seed
    )
    sweep, last = chain.stimulus.excitation, int(stimulus.starts()[-1])
    heard = round(microphones.shape[-1] - clock.recorded(last + len(sweep.signal)))
    linear = done
    if synthetic_s is None and (whole := by_whole_file(chain, microphones, clock, length)):
        sweep = whole.stimulus.excitation
        linear, _ = whole.to_length(microphones, clock, length, extension="none")
    samples, noise = linear.responses(length)[0], linear.noise()
    if sweep.flat_hz and not cabled:
        # Its band may end steeply, and cutting that ringing off would spread it over the band.
        samples = fade(samples, min(round(BEFORE_ARRIVAL_S * rate), length) // 4, 0)
    snr_db = decibels(np.abs(samples).max(axis=-1)) - decibels(noise)
    for channel in np.flatnonzero(snr_db < NOISE_PEAK_DB).tolist():
        warn(f"Channel {channel + 1} of the response from {path} is silent or holds only noise.")
    low_hz, high_hz = inverted_band_hz(sweep, options.inverse)
    band_hz = max(low_hz, play.held_hz[0]), min(high_hz, play.held_hz[1])
    if band_hz[0] > low_hz:
        warn(f"{path} starts inside its sweep: the response lacks all below {band_hz[0]:.0f} Hz.")
    if band_hz[1] < high_hz:
        warn(
            f"{path} ends inside its sweep: the response is incomplete from {band_hz[1]:.0f} Hz "
            "up, and its decay from lower down. Let the recorder run on until the room is quiet."
        )
    elif synthetic_s is not None:
        # A cross-fade into noise begins before the recording ends.
        extended = 0 < synthetic_s < heard / rate - 0.01
        what = "holds synthetic noise" if extended else "lacks more and more of its band"
        warn(f"{path} stops too early: from {synthetic_s:.2f} s on, the response {what}.")
    if options.continue_decay:
        samples, from_s = continue_decay(samples, rate, options.seed)
        if from_s is not None:
            synthetic_s = min(from_s, length / rate if synthetic_s is None else synthetic_s)
            warn(f"From {from_s:.2f} s on, the decay of {path} is continued with synthetic noise.")
    elif options.trim:
        samples = samples[:, : end_of_decay(samples, noise, rate)]

    measured = method not in ("none", "given")
    return RecordedResponse(
        samples=fade(samples, round(options.fade_in_s * rate), round(options.fade_out_s * rate)),
        sample_rate_hz=rate,
        start_s=play.start_s + clock.recorded(int(stimulus.starts()[0])) / rate,
        time_zero="loopback" if cabled else "arrival",
        drift_method=method,
        drift_ppm=None if method == "none" else clock.drift_ppm,
        drift_uncertainty_ppm=clock.uncertainty_ppm if measured else None,
        snr_db=snr_db,
        synthetic_from_s=synthetic_s,
        harmonics=harmonic_responses(done, options.harmonics)[1:] if options.harmonics else None,
        thd_db=thd_db(done, THD_HZ, options.harmonics) if options.harmonics else None,
        band_hz=band_hz,
        incomplete_from_hz=band_hz[1] if band_hz[1] < high_hz else None,
    )
