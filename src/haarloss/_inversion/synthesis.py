"""The transform of atoms that are known exactly."""

import numpy as np
from scipy import fft

from .._kernels import atoms as atom_kernels
from .._types import Complexes
from .protocol import Atoms, Contour

# Atoms are laid on a grid as Gaussians of this variance, in grid steps. It makes the errors of
# cutting them off and of aliasing them equal, near 3e-15.
BELL_VARIANCE = 3.4


def atom_transform(atoms: Atoms, contour: Contour) -> Complexes | float:
    """The sum of mass * exp(-s loss), by a non-uniform FFT."""
    if len(atoms.losses) == 1:
        return float(atoms.masses[0])
    grid = np.zeros(fft.next_fast_len(4 * max(contour.points, 16), real=True))
    losses = atoms.losses[1:]
    masses = atoms.masses[1:] * np.exp(-contour.damping * losses)
    atom_kernels.spread_gaussians(losses / contour.period * len(grid), masses, BELL_VARIANCE, grid)
    frequency = np.arange(contour.points) * (2 * np.pi / len(grid))
    bell = np.sqrt(2 * np.pi * BELL_VARIANCE) * np.exp(-BELL_VARIANCE / 2 * frequency**2)
    return np.asarray(fft.rfft(grid)[: contour.points] / bell + atoms.masses[0])
