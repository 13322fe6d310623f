"""The sums over a contour that give tail probabilities and stop-losses on a grid of losses.

Summing Q over the contour gives the damped CDF plus its copies one period apart. Those copies lie
where the CDF has all but reached its total, so they are known and are taken off.
"""

import numpy as np
from scipy import fft

from .._types import Complexes, Floats
from .nufft import exponential_sums
from .protocol import Atoms, Contour, Measure, Request

# The window is exp(-25 u^8) for u from 0 to 1: flat for long, and 1e-11 at its end.
WINDOW_DEPTH = 25.0


def window(points: int) -> Floats:
    """Weights that fade out the first `points` of a contour."""
    u = np.arange(points) / points
    u *= u
    u *= u
    return np.exp(-WINDOW_DEPTH * u * u)


def divisor(request: Request) -> Complexes:
    """What divides a transform into that of its CDF: s, or the paper's 1 - z on a lattice."""
    contour, unit = request.contour, request.unit
    if not unit:
        return contour.values
    # 1 - r exp(-iu), from the sine of u / 2 so that nothing cancels near zero.
    half = np.arange(contour.points) * (np.pi * unit / contour.period)
    sine, twice = np.sin(half), 2 * np.exp(-contour.damping * unit) / unit
    values = np.empty(contour.points, np.complex128)
    values.real = twice * sine * sine - np.expm1(-contour.damping * unit) / unit
    values.imag = twice * sine * np.cos(half)
    return values


def atom_transform(atoms: Atoms, contour: Contour) -> Complexes | float:
    """The sum of mass * exp(-s loss), by a non-uniform FFT."""
    if len(atoms.losses) == 1:
        return float(atoms.masses[0])
    return exponential_sums(atoms.losses[1:], atoms.masses[1:], contour) + float(atoms.masses[0])


class Synthesis:
    """Tables on the losses j * period / size, from zero to just past the request's reach."""

    def __init__(self, request: Request, size: int) -> None:
        contour = request.contour
        self._request, self._size = request, size
        self.spacing = contour.period / size
        self.count = min(int(request.range_end / self.spacing) + 4, size)
        self.losses: Floats = np.arange(self.count, dtype=np.float64) * self.spacing
        self.growth = np.exp(contour.damping * self.losses)
        self._divisor = divisor(request)
        self._copies = 1 / np.expm1(contour.damping * contour.period)

    def cumulative(self, values: Complexes) -> Floats:
        """The CDF, with its copies, of transforms that are windowed and may be cut short."""
        return self._sum(values / self._divisor[: values.shape[-1]])

    def survival(self, measure: Measure) -> Floats:
        """The mass above each loss, as [row, loss]."""
        total: Floats = measure.mass[:, None] * (1 + self._copies)
        return total - self.cumulative(measure.values)

    def stop_loss(self, measure: Measure) -> Floats:
        """E[(L - loss)+], as [row, loss]."""
        period = self._request.contour.period
        below = self._divisor[: measure.values.shape[-1]] * period
        # On a lattice the CDF's sum up to k leaves out the term k, hence the factor z.
        values = measure.values * (1 - below * (self._request.unit / period))
        integral = self._sum(values / (below * below) * period) * period
        mass, mean, copies = measure.mass[:, None], measure.mean[:, None], self._copies
        return np.asarray(integral + (1 + copies) * (mean - mass * (self.losses + copies * period)))

    def _sum(self, values: Complexes) -> Floats:
        table: Floats = fft.irfft(values, self._size)[..., : self.count]
        return table * (self.growth / self.spacing)
