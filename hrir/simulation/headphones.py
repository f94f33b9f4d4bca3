"""The virtual lab's headphones, which sit a little differently each time that they are put on."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from hrir.arrays import Floats, Spectrum
from hrir.errors import InputError
from hrir.sets.response_set import ResponseSet

SEALED_HZ, LEAKY_HZ = 25.0, 300.0
"""Below these corners the bass falls by 12 dB an octave."""
RESONANCES = ((3000, 2.5, 1.5, 0.02), (5500, 1.8, 3, 0.04), (9500, 0.1, 4, 0.05))
"""The ear's resonances: frequency in Hz, gain, Q, and the frequency's spread over seatings."""
CROSSTALK = 0.003
LENGTH_S = 0.25


@dataclass
class VirtualHeadphones:
    rate_hz: int
    seed: int
    measured: ResponseSet | None = None
    """Measured seatings to use in turn, in place of the model."""
    take: int = 1
    """The take for which they were last put on, which alone determines the seating."""
    leaks: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """For each such take, the sides that leak; 0 is the left."""

    def __post_init__(self) -> None:
        if self.measured and not self.measured.traits.is_headphones:
            raise InputError(
                f"The virtual lab's headphones cannot be a {self.measured.kind} set. Give --head "
                "a file of headphones, or leave it out."
            )

    def responses(self, side: int) -> Floats:
        """The (2, N) responses from one ear cup to both ears."""
        size = 2 * round(LENGTH_S * self.rate_hz / 2)
        hertz = fft.rfftfreq(size, 1 / self.rate_hz)
        if self.measured:
            seatings = self.measured.at_rate(self.rate_hz)
            spectrum = fft.rfft(seatings.responses[(self.take - 1) % len(seatings)][side], size)
        else:
            spectrum = self._modelled(side, hertz)
        if side in self.leaks.get(self.take, ()):
            spectrum = spectrum * _high_pass(hertz / LEAKY_HZ)
        gains = np.where(np.arange(2) == side, 1, CROSSTALK)
        return np.asarray(gains[:, None] * fft.irfft(spectrum, size)[: size * 3 // 4])

    def _modelled(self, side: int, hertz: Floats) -> Spectrum:
        fit = iter(np.random.default_rng([self.seed, self.take, side]).normal(size=5))
        spectrum = 10 ** (0.3 * next(fit) / 20) * _high_pass(hertz / SEALED_HZ / 1.2 ** next(fit))
        for centre_hz, gain, quality, spread in RESONANCES:
            s = 1j * hertz / (centre_hz * (1 + spread * next(fit)))
            spectrum *= (s**2 + gain * s / quality + 1) / (s**2 + s / quality + 1)
        # The driver's own top end, and a few centimetres of air, keep the response causal.
        s = 1j * hertz / min(16_000, 0.35 * self.rate_hz)
        flight = np.exp(-2j * np.pi * hertz * 8 / self.rate_hz)
        return np.asarray(spectrum * flight / ((s**2 + 0.765 * s + 1) * (s**2 + 1.848 * s + 1)))


def _high_pass(ratio: Floats) -> Spectrum:
    s = 1j * ratio
    return np.asarray(s**2 / (s**2 + np.sqrt(2) * s + 1))
