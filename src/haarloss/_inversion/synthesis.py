"""The transform of atoms that are known exactly."""

from .._types import Complexes
from .nufft import exponential_sums
from .protocol import Atoms, Contour


def atom_transform(atoms: Atoms, contour: Contour) -> Complexes | float:
    """The sum of mass * exp(-s loss), by a non-uniform FFT."""
    if len(atoms.losses) == 1:
        return float(atoms.masses[0])
    return exponential_sums(atoms.losses[1:], atoms.masses[1:], contour) + float(atoms.masses[0])
