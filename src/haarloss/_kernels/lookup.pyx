"""Linear interpolation at many unsorted probabilities, by a guide table (Chen and Asau, 1974)."""

import numpy as np

cdef enum:
    # The cells of the guide: 256 kB. Most then hold no knot, and their search takes no step.
    CELLS = 32768


def interpolate(const double[::1] knots, const double[::1] values, double[::1] wanted):
    """Replace each of `wanted` by its value on the line to the first knot at or above it.

    The knots rise from 0 to 1, and may repeat. Each of `wanted` lies in [0, 1].
    """
    cdef Py_ssize_t count = knots.shape[0]
    cdef Py_ssize_t[::1] guide = np.empty(CELLS + 1, np.intp)
    cdef Py_ssize_t i, k = 1
    cdef double u, width, share
    with nogil:
        for i in range(CELLS + 1):
            while k < count - 1 and knots[k] * CELLS < i:
                k += 1
            guide[i] = k
        for i in range(wanted.shape[0]):
            u = wanted[i]
            k = guide[<Py_ssize_t> (u * CELLS)]
            while knots[k] < u and k < count - 1:
                k += 1
            width = knots[k] - knots[k - 1]
            share = (knots[k] - u) / width if width > 0 else 0.0
            wanted[i] = values[k] - share * (values[k] - values[k - 1])
