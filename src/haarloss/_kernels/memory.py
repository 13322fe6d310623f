"""Arrays as the vectorised kernels like them."""

from math import prod

import numpy as np

from .._types import Floats
from . import planning


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = prod(shape)
    space = np.zeros(size + 8)
    first = planning.aligned_start(space)
    return space[first : first + size].reshape(shape)
