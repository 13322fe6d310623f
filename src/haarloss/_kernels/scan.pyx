"""Single passes over a book's columns: distinct rows, grid cells, a common unit."""

import numpy as np

from libc.math cimport fabs, floor, fmod
from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef inline uint64_t bits_of(double value) noexcept nogil:
    """With the high half folded into the low one, which is all zeros in a round number."""
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return bits ^ (bits >> 32)


cdef inline uint64_t hash_of(double first, double second, uint64_t third) noexcept nogil:
    """Multiply-shift hashing (Dietzfelbinger et al., 1997): 31 bits."""
    return (
        bits_of(first) * 0x9E3779B97F4A7C15ULL
        + bits_of(second) * 0xC2B2AE3D27D4EB4FULL
        + third * 0xD6E8FEB86659FD93ULL
    ) >> 33


def classify(
    const double[:] first,
    const double[:] second,
    const Py_ssize_t[:] third,
    Py_ssize_t limit,
    Py_ssize_t[::1] codes,
):
    """Number the distinct triples in `codes`, and return the first row of each.

    Returns None as soon as there are more than `limit`.
    """
    cdef Py_ssize_t slots = 1024
    while slots < 4 * limit:
        slots *= 2
    cdef int[::1] table = np.zeros(slots, dtype=np.intc)
    cdef double[:, ::1] keys = np.empty((limit, 3))
    leaders = np.empty(limit, dtype=np.intp)
    cdef Py_ssize_t[::1] leader = leaders
    cdef Py_ssize_t found = 0
    cdef Py_ssize_t n, slot, code
    cdef double a, b, c
    with nogil:
        for n in range(codes.shape[0]):
            a, b, c = first[n], second[n], third[n]
            slot = hash_of(a, b, third[n]) & (slots - 1)
            code = table[slot] - 1
            while code >= 0 and (keys[code, 0] != a or keys[code, 1] != b or keys[code, 2] != c):
                slot = (slot + 1) & (slots - 1)
                code = table[slot] - 1
            if code < 0:
                code = found
                found += 1
                if found > limit:
                    break
                table[slot] = <int> found
                keys[code, 0], keys[code, 1], keys[code, 2] = a, b, c
                leader[code] = n
            codes[n] = code
    return None if found > limit else leaders[:found]


def locate(
    double[:, ::1] pairs,
    const Py_ssize_t[:] sheet,
    double low,
    double scale,
    Py_ssize_t length,
    double cross_low,
    double cross_scale,
    Py_ssize_t stride,
    Py_ssize_t[::1] codes,
    bint overwrite,
):
    """Write the cell of each pair on a grid with sheets of `length` rows and `stride` columns.

    An infinite first coordinate lies in a sheet's last stencil. `overwrite` turns each pair into
    its position on the grid.
    """
    cdef double along, across
    cdef Py_ssize_t n
    with nogil:
        for n in range(codes.shape[0]):
            along = min((pairs[n, 0] - low) * scale, length - 3.5) + sheet[n] * length
            across = (pairs[n, 1] - cross_low) * cross_scale
            codes[n] = <Py_ssize_t> along * stride + <Py_ssize_t> across
            if overwrite:
                pairs[n, 0], pairs[n, 1] = along, across


cdef inline bint is_whole(double units, double slack) noexcept nogil:
    return fabs(units - floor(units + 0.5)) <= slack * units


def common_unit(const double[::1] sizes, double least, double slack, double most_pieces):
    """The largest unit of which all sizes are whole multiples, to a relative `slack`.

    Returns zero if the `least` size would have more than `most_pieces` of it.
    """
    cdef double pieces = 1, unit = least
    cdef double units, above, below, rest, denominator, previous
    cdef Py_ssize_t n
    with nogil:
        for n in range(sizes.shape[0]):
            units = sizes[n] / unit
            if is_whole(units, slack):
                continue
            # The denominators of the continued fraction of `units`. fmod has no rounding error.
            above, below, denominator, previous = unit, fmod(sizes[n], unit), 1, 0
            while below and denominator * pieces <= most_pieces:
                rest = fmod(above, below)
                denominator, previous = (
                    floor((above - rest) / below + 0.5) * denominator + previous, denominator
                )
                above, below = below, rest
                if is_whole(units * denominator, slack):
                    break
            pieces *= denominator
            if not pieces <= most_pieces:
                break
            unit = least / pieces
    return unit if pieces <= most_pieces else 0.0
