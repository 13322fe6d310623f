"""Linear interpolation at many unsorted probabilities, by a guide table (Chen and Asau, 1974)."""

import numpy as np


def interpolate(
    const double[::1] knots, const double[::1] values, const double[::1] wanted, double[::1] out
):
    """For each of `wanted`, the line that leads to the first knot at or above it.

    The knots rise from 0 to 1, and may repeat. Each of `wanted` lies in [0, 1].
    """
    cdef Py_ssize_t count = knots.shape[0]
    # With one cell for each knot, a search takes about one step.
    cdef Py_ssize_t[::1] guide = np.empty(count + 1, np.intp)
    cdef Py_ssize_t i, k = 1
    cdef double u, width
    with nogil:
        for i in range(count + 1):
            while k < count - 1 and knots[k] * count < i:
                k += 1
            guide[i] = k
        for i in range(wanted.shape[0]):
            u = wanted[i]
            k = guide[<Py_ssize_t> (u * count)]
            while k < count - 1 and knots[k] < u:
                k += 1
            width = knots[k] - knots[k - 1]
            out[i] = values[k]
            if width > 0:
                out[i] -= (knots[k] - u) / width * (values[k] - values[k - 1])
