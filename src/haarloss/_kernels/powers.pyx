"""Weighted power sums of the small losses in one pass, and the transpose of that pass.

Row n holds the loss losses[n]. Its column c belongs to the sum codes[n] + c, with the weight
amounts[n, c]. A row whose loss exceeds `cut` is left out.
"""

import numpy as np

cdef enum:
    # The powers 0 to 15. Both counts are repeated in _mixture/exponential_sums.py.
    TERMS = 16
    # The powers 0 to 2, which give a count, a mean and a variance.
    FEW_TERMS = 3
    # Rows for each sum that are added up apart from the total. A million equal terms, added one
    # by one, would be off by 1e-11; in blocks they are off by 1e-14.
    BLOCK_ROWS = 512


cdef inline void fill_powers(double x, double* powers) noexcept nogil:
    cdef double square = x * x
    cdef double fourth = square * square
    cdef double eighth = fourth * fourth
    cdef int m
    powers[0] = 1
    powers[1] = x
    for m in range(2):
        powers[2 + m] = powers[m] * square
    for m in range(4):
        powers[4 + m] = powers[m] * fourth
    for m in range(8):
        powers[8 + m] = powers[m] * eighth


cdef inline void add_block(
    const double[:] losses,
    const double[:, :] amounts,
    const Py_ssize_t[:] codes,
    Py_ssize_t start,
    Py_ssize_t stop,
    double cut,
    int terms,
    double* sums,
) noexcept nogil:
    """`terms` is a constant in each caller, so that the loops over it unroll."""
    cdef double inverse = 1 / cut
    cdef double powers[TERMS]
    cdef double* target
    cdef double amount
    cdef Py_ssize_t n, c, m
    for n in range(start, stop):
        if losses[n] > cut:
            continue
        fill_powers(losses[n] * inverse, powers)
        for c in range(amounts.shape[1]):
            amount = amounts[n, c]
            target = sums + (codes[n] + c) * terms
            for m in range(terms):
                target[m] += amount * powers[m]


def power_sums(
    const double[:] losses,
    const double[:, :] amounts,
    const Py_ssize_t[:] codes,
    double cut,
    double[:, ::1] sums,
):
    """Add amounts[n, c] (losses[n] / cut)^m to sums[codes[n] + c, m], for TERMS or FEW_TERMS m."""
    cdef Py_ssize_t rows = losses.shape[0], terms = sums.shape[1]
    cdef Py_ssize_t block_rows = BLOCK_ROWS * (sums.shape[0] - amounts.shape[1] + 1)
    cdef double[:, ::1] block_sums = np.zeros((sums.shape[0], terms))
    cdef Py_ssize_t block, start, stop, k, m
    with nogil:
        for block in range((rows + block_rows - 1) // block_rows):
            start = block * block_rows
            stop = min(start + block_rows, rows)
            if terms == FEW_TERMS:
                add_block(losses, amounts, codes, start, stop, cut, FEW_TERMS, &block_sums[0, 0])
            else:
                add_block(losses, amounts, codes, start, stop, cut, TERMS, &block_sums[0, 0])
            for k in range(sums.shape[0]):
                for m in range(terms):
                    sums[k, m] += block_sums[k, m]
                    block_sums[k, m] = 0


def polynomial_values(
    const double[:] losses,
    const double[:, :] amounts,
    const Py_ssize_t[:] codes,
    double cut,
    const double[:, :, ::1] coefficients,
    double[:, ::1] values,
):
    """Add amounts[n, c] coefficients[codes[n] + c, f, m] (losses[n] / cut)^m to values[n, f]."""
    cdef double powers[TERMS]
    cdef const double* own
    cdef double inverse = 1 / cut
    cdef double even, odd
    cdef Py_ssize_t n, c, f, m
    with nogil:
        for n in range(losses.shape[0]):
            if losses[n] > cut:
                continue
            fill_powers(losses[n] * inverse, powers)
            for c in range(amounts.shape[1]):
                for f in range(values.shape[1]):
                    own = &coefficients[codes[n] + c, f, 0]
                    even = odd = 0
                    for m in range(TERMS // 2):
                        even += own[2 * m] * powers[2 * m]
                        odd += own[2 * m + 1] * powers[2 * m + 1]
                    values[n, f] += amounts[n, c] * (even + odd)
