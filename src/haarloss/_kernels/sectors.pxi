# The product over sectors of G_k(s, u_k), each read off a table by B-splines in u_k.
#
# All sectors' tables are rows of one array [row, block, ROW]. Sector k starts at the row
# frames[k, 0], where u is frames[k, 1]. Rows are 1 / frames[k, 2] apart in u, and a spline may
# start at most frames[k, 3] rows further on. At a node, u_k = origins[line, k] + rates[k] * place.

import numpy as np

from haarloss._kernels.layout cimport LANES, ROW

cdef enum:
    # The most rows under one spline. Their count, `taps`, is 4 or 8.
    MOST_TAPS = 8
    # The real numbers kept beside each row: P(no default), P(all default), the mean loss, padding.
    EXTRAS = 4


cdef inline Py_ssize_t spline_at(
    const double* frame, double u, int taps, double* weights
) noexcept nogil:
    """The first row under the spline at u, and the weights of the rows (de Boor's recurrence)."""
    cdef double position = min(max((u - frame[1]) * frame[2], 0.0), frame[3])
    cdef Py_ssize_t base = <Py_ssize_t> position
    cdef double x = position - base, y = 1 - x
    cdef double inverse
    cdef int order, i
    weights[0] = y * y * y * (1.0 / 6)
    weights[1] = 2.0 / 3 - x * x * (1 - 0.5 * x)
    weights[2] = 2.0 / 3 - y * y * (1 - 0.5 * y)
    weights[3] = x * x * x * (1.0 / 6)
    if taps == MOST_TAPS:
        for order in range(4, MOST_TAPS):
            inverse = 1.0 / order
            weights[order] = x * weights[order - 1] * inverse
            for i in range(order - 1, 0, -1):
                weights[i] = ((x + order - i) * weights[i - 1] + (y + i) * weights[i]) * inverse
            weights[0] *= y * inverse
    return <Py_ssize_t> frame[0] + base


cdef inline void blend(
    const double* rows, Py_ssize_t stride, const double* weights, int taps, Py_ssize_t width,
    double* out,
) noexcept nogil:
    """The weighted sum of `taps` rows."""
    cdef double a = weights[0], b = weights[1], c = weights[2], d = weights[3]
    cdef Py_ssize_t j
    for j in range(width):
        out[j] = (
            a * rows[j] + b * rows[stride + j] + c * rows[2 * stride + j] + d * rows[3 * stride + j]
        )
    if taps == MOST_TAPS:
        a, b, c, d, rows = weights[4], weights[5], weights[6], weights[7], rows + 4 * stride
        for j in range(width):
            out[j] += (
                a * rows[j] + b * rows[stride + j] + c * rows[2 * stride + j]
                + d * rows[3 * stride + j]
            )


cdef inline void times_row(double* row, const double* other) noexcept nogil:
    cdef double re, im
    cdef int j
    for j in range(LANES):
        re, im = row[j], row[LANES + j]
        row[j] = re * other[j] - im * other[LANES + j]
        row[LANES + j] = re * other[LANES + j] + im * other[j]


cdef inline void set_real(double* row, double value) noexcept nogil:
    cdef int j
    for j in range(LANES):
        row[j] = value
        row[LANES + j] = 0


def multiply_sectors(
    const double[:, :, ::1] tables,
    const double[:, ::1] extras,
    const double[:, ::1] frames,
    int taps,
    const double[:, ::1] origins,
    const double[::1] rates,
    const Py_ssize_t[::1] lines,
    const double[::1] places,
    const double[::1] weights,
    const Py_ssize_t[::1] groups,
    double floor,
    double[:, :, ::1] totals,
    double[:, ::1] extra_totals,
):
    """Add each node's weighted product to totals[group, block, ROW].

    extra_totals[group] gets P(no default), P(all default), and then each sector's mean loss.
    """
    cdef Py_ssize_t sectors = frames.shape[0], blocks = tables.shape[1]
    cdef double[:, ::1] splines = np.empty((sectors, MOST_TAPS))
    cdef Py_ssize_t[::1] firsts = np.empty(sectors, np.intp)
    cdef double product[ROW]
    cdef double value[ROW]
    cdef double* total
    cdef double u, none, every
    cdef Py_ssize_t node, block, k, j
    with nogil:
        for node in range(weights.shape[0]):
            none = every = weights[node]
            total = &extra_totals[groups[node], 0]
            for k in range(sectors):
                u = origins[lines[node], k] + rates[k] * places[node]
                firsts[k] = spline_at(&frames[k, 0], u, taps, &splines[k, 0])
            for k in range(sectors):
                blend(&extras[firsts[k], 0], EXTRAS, &splines[k, 0], taps, EXTRAS, value)
                none *= value[0]
                every *= value[1]
                total[2 + k] += weights[node] * value[2]
            total[0] += none
            total[1] += every
            for block in range(blocks):
                set_real(product, weights[node])
                for k in range(sectors):
                    blend(
                        &tables[firsts[k], block, 0], blocks * ROW, &splines[k, 0], taps, ROW, value
                    )
                    times_row(product, value)
                    if k % 8 == 7 and not lives(product, floor):
                        break
                else:
                    total = &totals[groups[node], block, 0]
                    for j in range(ROW):
                        total[j] += product[j]


def spread_other_sectors(
    const double[:, :, ::1] tables,
    const double[:, ::1] frames,
    int taps,
    const double[:, ::1] origins,
    const double[::1] rates,
    const Py_ssize_t[::1] lines,
    const double[::1] places,
    const double[::1] weights,
    double[:, :, ::1] others,
    double[::1] masses,
):
    """The transpose of `multiply_sectors`: the derivative of its sum by each row of `tables`.

    Adds to `others` the weighted product of all other sectors, and to `masses` the weight alone.
    """
    cdef Py_ssize_t sectors = frames.shape[0], blocks = tables.shape[1]
    cdef double[:, ::1] splines = np.empty((sectors, MOST_TAPS))
    cdef Py_ssize_t[::1] firsts = np.empty(sectors, np.intp)
    cdef double[:, :, ::1] kept = np.empty((sectors, 2, ROW))
    cdef double product[ROW]
    cdef double value[ROW]
    cdef double* row
    cdef double u, weight
    cdef Py_ssize_t node, block, k, i, j
    with nogil:
        for node in range(weights.shape[0]):
            for k in range(sectors):
                u = origins[lines[node], k] + rates[k] * places[node]
                firsts[k] = spline_at(&frames[k, 0], u, taps, &splines[k, 0])
                for i in range(taps):
                    masses[firsts[k] + i] += weights[node] * splines[k, i]
            for block in range(blocks):
                # Forwards, keep each sector's value and the product of those before it.
                set_real(product, weights[node])
                for k in range(sectors):
                    blend(
                        &tables[firsts[k], block, 0], blocks * ROW, &splines[k, 0], taps, ROW, value
                    )
                    row = &kept[k, 0, 0]
                    for j in range(ROW):
                        row[j], row[ROW + j] = value[j], product[j]
                    times_row(product, value)
                # Backwards, bring in the product of those after it.
                set_real(product, 1)
                for k in range(sectors - 1, -1, -1):
                    row_product(product, &kept[k, 1, 0], value)
                    times_row(product, &kept[k, 0, 0])
                    for i in range(taps):
                        row, weight = &others[firsts[k] + i, block, 0], splines[k, i]
                        for j in range(ROW):
                            row[j] += weight * value[j]


def read_splines(
    const double[:, ::1] table, const double[::1] frame, int taps, const double[::1] u
):
    """One sector's real table [row, column] at each u, as [node, column]."""
    result = np.empty((u.shape[0], table.shape[1]))
    cdef double[:, ::1] out = result
    cdef double weights[MOST_TAPS]
    cdef Py_ssize_t width = table.shape[1]
    cdef Py_ssize_t node, first
    with nogil:
        for node in range(u.shape[0]):
            first = spline_at(&frame[0], u[node], taps, weights) - <Py_ssize_t> frame[0]
            blend(&table[first, 0], width, weights, taps, width, &out[node, 0])
    return result


def weigh_tile(
    double[:, :, ::1] values, const unsigned char[:, ::1] alive, const double[:, :, ::1] weights
):
    """Multiply each live row of a tile by weights[node, block, ROW]."""
    cdef Py_ssize_t block, k
    with nogil:
        for block in range(values.shape[0]):
            for k in range(values.shape[1]):
                if alive[block, k]:
                    times_row(&values[block, k, 0], &weights[k, block, 0])
