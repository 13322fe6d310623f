"""The change in a product when one borrower's factor is exchanged for another.

A factor is held as its excess over one, which keeps the digits of a slight change.
"""

import numpy as np

cimport cython

from haarloss._kernels.layout cimport LANES, Line
from haarloss._kernels.loss_line cimport MOST_BLOCKS, loss_line

cdef enum:
    POINTS = 512  # MOST_BLOCKS * LANES

# Where a factor is exactly zero, so is the product. This turns that 0 / 0 into 0.
cdef double TINY = 1e-290


cdef struct Points:
    double real[POINTS]
    double imag[POINTS]


cdef inline void times_excess(Points* own, const Points* other, Py_ssize_t count) noexcept nogil:
    """own = (1 + own) (1 + other) - 1. The two may be the same."""
    cdef double a, b, c, d
    cdef Py_ssize_t j
    for j in range(count):
        a, b, c, d = own.real[j], own.imag[j], other.real[j], other.imag[j]
        own.real[j] = a + c + (a * c - b * d)
        own.imag[j] = b + d + (a * d + b * c)


cdef inline void raise_excess(Points* own, Py_ssize_t power, Py_ssize_t count) noexcept nogil:
    """own = (1 + own)^power - 1, by squaring."""
    cdef Points square = own[0]
    power -= 1
    while power:
        if power & 1:
            times_excess(own, &square, count)
        power >>= 1
        if power:
            times_excess(&square, &square, count)


@cython.final
@cython.auto_pickle(False)
cdef class Factors:
    """Borrower n ends in state k with chances[n, k, node], and owns starts[n]:starts[n + 1].

    Without `lgd`, it has one row, and loses losses[n, k]. With it, each row loses losses[row, 1]
    on default, times a beta variable with the mean lgd[row, node] and the dispersion[row].
    It holds scratch space, so one thread may use it at a time.
    """

    cdef const double[:, :, ::1] chances
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, :] losses
    cdef const double[:, ::1] lgd
    cdef const double[:] dispersion
    cdef double[:, :, ::1] states
    cdef bint linked

    def __init__(self, chances, starts, losses, lgd, dispersion):
        self.chances, self.starts, self.losses = chances, starts, losses
        self.lgd, self.dispersion, self.linked = lgd, dispersion, lgd is not None
        self.states = np.empty((losses.shape[1], 2, POINTS))

    cdef void turn_to(self, Py_ssize_t n, Line line, Py_ssize_t blocks) noexcept nogil:
        """Tabulate exp(-s l) - 1 for the fixed losses of one borrower."""
        cdef Py_ssize_t state, j
        for state in range(0 if self.linked else self.losses.shape[1]):
            loss_line(
                self.losses[n, state], 1, 0, False, line, blocks, &self.states[state, 0, 0],
                &self.states[state, 1, 0],
            )
            for j in range(blocks * LANES):
                self.states[state, 0, j] -= 1

    cdef void excess(
        self, Py_ssize_t n, Py_ssize_t node, Line line, Py_ssize_t blocks, Points* out
    ) noexcept nogil:
        """F(s | node) - 1 of the borrower that was last turned to."""
        cdef const double* real
        cdef const double* imag
        cdef double chance
        cdef Py_ssize_t count = blocks * LANES
        cdef Py_ssize_t state, j
        if self.linked:
            self.linked_excess(n, node, line, blocks, out)
            return
        for j in range(count):
            out.real[j] = out.imag[j] = 0
        for state in range(self.losses.shape[1]):
            if self.losses[n, state] == 0:
                continue
            chance = self.chances[n, state, node]
            real, imag = &self.states[state, 0, 0], &self.states[state, 1, 0]
            for j in range(count):
                out.real[j] += chance * real[j]
                out.imag[j] += chance * imag[j]

    cdef void linked_excess(
        self, Py_ssize_t n, Py_ssize_t node, Line line, Py_ssize_t blocks, Points* out
    ) noexcept nogil:
        cdef Points more
        cdef Points* own
        cdef double pd = self.chances[n, 1, node]
        cdef Py_ssize_t count = blocks * LANES
        cdef Py_ssize_t row, j
        for row in range(self.starts[n], self.starts[n + 1]):
            own = out if row == self.starts[n] else &more
            loss_line(
                self.losses[row, 1], self.lgd[row, node], self.dispersion[row], False, line, blocks,
                own.real, own.imag,
            )
            for j in range(count):
                own.real[j] -= 1
            if own != out:
                times_excess(out, own, count)
        for j in range(count):
            out.real[j] *= pd
            out.imag[j] *= pd


cdef inline void over_factor(Points* new, const Points* old, Py_ssize_t count) noexcept nogil:
    """new = (1 + new) / (1 + old) - 1."""
    cdef double a, b, c, d, inverse
    cdef Py_ssize_t j
    for j in range(count):
        a, b = new.real[j] - old.real[j], new.imag[j] - old.imag[j]
        c, d = 1 + old.real[j], old.imag[j]
        inverse = 1 / (TINY + c * c + d * d)
        new.real[j], new.imag[j] = (a * c + b * d) * inverse, (b * c - a * d) * inverse


def add_changes(
    const double[:, :, ::1] table,
    const Py_ssize_t[::1] live_blocks,
    tuple points,
    Factors old,
    Factors new,
    const Py_ssize_t[:] counts,
    double[:, :, ::1] out,
):
    """Add to out[n, block] the sum over nodes of table[block, node] ((F_new / F_old)^count - 1).

    Only the first live_blocks[node] are read. If `old` is None, each F_old is one.
    """
    cdef Line line = Line(points[0], points[1], points[2])
    cdef bint has_old = old is not None
    cdef Points ratio
    cdef Points before
    cdef const double* row
    cdef double* total
    cdef double re, im
    cdef Py_ssize_t n, node, blocks, block, j
    if table.shape[0] > MOST_BLOCKS:
        raise ValueError("too many blocks in one table")
    with nogil:
        for n in range(out.shape[0]):
            new.turn_to(n, line, table.shape[0])
            if has_old:
                old.turn_to(n, line, table.shape[0])
            for node in range(table.shape[1]):
                blocks = live_blocks[node]
                if not blocks:
                    continue
                new.excess(n, node, line, blocks, &ratio)
                if has_old:
                    old.excess(n, node, line, blocks, &before)
                    over_factor(&ratio, &before, blocks * LANES)
                if counts[n] > 1:
                    raise_excess(&ratio, counts[n], blocks * LANES)
                for block in range(blocks):
                    row, total = &table[block, node, 0], &out[n, block, 0]
                    for j in range(LANES):
                        re, im = ratio.real[block * LANES + j], ratio.imag[block * LANES + j]
                        total[j] += row[j] * re - row[LANES + j] * im
                        total[LANES + j] += row[j] * im + row[LANES + j] * re
