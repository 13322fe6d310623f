"""The product of two matrices, without NumPy's BLAS and its threads."""

import numpy as np

from .._types import Floats
from . import vector


def times(left: Floats, right: Floats, out: Floats | None = None) -> Floats:
    """left @ right."""
    if out is None:
        out = np.empty((len(left), right.shape[1]))
    vector.multiply_matrices(left, right, out)
    return out
