# The series of log M over the sums S_k of each class: see _mixture/product/class_logarithms.py.

from libc.math cimport ceil, exp, log, log1p

import numpy as np

from haarloss._kernels.layout cimport LANES, ROW, TERMS, Line

# A damped amount below this is dropped, long before it is subnormal.
cdef double LEAST_AMOUNT = 1e-100
# The most that a logarithm may be off, however small its product. Then exp(error) - 1 = error.
cdef double MOST_LOG_ERROR = 0.01


def spread_multiples(
    const double[::1] losses,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] counts,
    Py_ssize_t classes,
    Py_ssize_t first_term,
    double damping,
    double period,
    const double[:, ::1] tap_table,
    double[:, ::1] grids,
):
    """Spread counts[n], damped, at k losses[n] over grids[(k - first_term) classes + rows[n]]."""
    cdef Py_ssize_t length = grids.shape[1] - TAPS
    cdef const double* table = table_or_null(tap_table)
    cdef double taps[TAPS]
    cdef double decay, amount, periods
    cdef Py_ssize_t n, i, first
    with nogil:
        for n in range(losses.shape[0]):
            decay = exp(-damping * losses[n])
            amount = counts[n] * exp(-damping * first_term * losses[n])
            periods = losses[n] / period
            for i in range(grids.shape[0] // classes):
                if amount < LEAST_AMOUNT:
                    break
                first = locate((first_term + i) * periods, length, table, taps)
                add_taps(&grids[i * classes + rows[n], first], table, taps, amount)
                amount *= decay


cdef inline double terms_for(double p, double size, double allowed) noexcept nogil:
    """The terms after which the series of so many obligors is within `allowed`, if p < 1/2."""
    cdef double odds = p / (1 - p)
    if size * odds <= allowed * (1 - odds):
        return 0
    return ceil(log(allowed * (1 - odds) / size) / log(odds)) - 1


def survey_classes(
    const double[:, :, :] first,
    const double[::1] sizes,
    const double[:, ::1] pd,
    const double[::1] weights,
    double floor,
    double least,
    unsigned char[:, ::1] alive,
    Py_ssize_t[:, ::1] needed,
    double[::1] loads,
):
    """From S_1 as first[class, point], see where products live and how many terms they need.

    Sets alive[block, node] past the first block, and needed[class, node] for an error of `least`.
    Adds each class's obligors x live blocks to loads[needed]. The last load is for all that need
    more terms than the others stand for.
    """
    cdef Py_ssize_t classes = pd.shape[0], blocks = alive.shape[0], most = loads.shape[0] - 1
    # The least of N - Re S_1 in each block.
    cdef double[:, ::1] gaps = np.empty((blocks, classes))
    cdef double top, depth, least_depth, deadly, allowed, terms
    cdef Py_ssize_t row, block, node, point, live
    with nogil:
        for row in range(classes):
            for block in range(1, blocks):
                top = -sizes[row]
                for point in range(block * LANES, min((block + 1) * LANES, first.shape[1])):
                    top = max(top, first[row, point, 0])
                gaps[block, row] = max(sizes[row] - top, 0.0)
        for node in range(pd.shape[1]):
            deadly = log(weights[node] / floor) if weights[node] > floor else 0.0
            least_depth, live = deadly, 0
            alive[0, node] = False
            for block in range(1, blocks):
                depth = 0
                for row in range(classes):
                    depth += pd[row, node] * (1 - pd[row, node]) * gaps[block, row]
                alive[block, node] = depth < deadly
                live += depth < deadly
                least_depth = min(least_depth, depth)
            allowed = MOST_LOG_ERROR
            if live:
                allowed = min(least / (weights[node] * exp(-least_depth)), allowed)
            for row in range(classes):
                terms = most
                if pd[row, node] < 0.5:
                    terms = min(terms_for(pd[row, node], sizes[row], allowed / classes), terms)
                needed[row, node] = <Py_ssize_t> terms
                loads[needed[row, node]] += sizes[row] * live


def weigh_classes(
    const double[::1] sizes,
    const double[:, ::1] pd,
    const Py_ssize_t[:, ::1] needed,
    const unsigned char[:, ::1] alive,
    double[::1] constants,
    double[:, ::1] coefficients,
    double[:, ::1] steep,
):
    """Set the last three as `ClassLogarithms` has them, and return its `steep_blocks`."""
    cdef Py_ssize_t classes = pd.shape[0], terms = coefficients.shape[1] // classes
    cdef Py_ssize_t steep_blocks = 0, node, row, k, used, block
    cdef double p, power
    with nogil:
        for node in range(pd.shape[1]):
            constants[node] = 0
            for row in range(classes):
                p, used = pd[row, node], needed[row, node]
                steep[row, node] = 0
                if used > terms:
                    steep[row, node] = p
                    p, used = 0, 0
                    for block in range(steep_blocks, alive.shape[0]):
                        if alive[block, node]:
                            steep_blocks = block + 1
                constants[node] += sizes[row] * log1p(-p)
                power = -1
                for k in range(terms):
                    power = -power * p / (1 - p) if k < used else 0.0
                    coefficients[node, k * classes + row] = power / (k + 1)
    return steep_blocks


cdef inline void combine(
    double* half, double constant, const double* coefficients, const double* rows, Py_ssize_t count
) noexcept nogil:
    """The real or imaginary half of: constant + sum_i coefficients[i] rows[i]."""
    cdef double total[LANES]
    cdef Py_ssize_t i
    cdef int j
    for j in range(LANES):
        total[j] = constant
    for i in range(count):
        for j in range(LANES):
            total[j] += coefficients[i] * rows[i * ROW + j]
    for j in range(LANES):
        half[j] = total[j]


def start_by_class(
    double[:, :, ::1] values,
    unsigned char[:, ::1] alive,
    double floor,
    tuple points,
    const double[::1] weights,
    const double[:, ::1] series,
    Py_ssize_t node,
    double cut,
    const double[::1] constants,
    const double[:, ::1] coefficients,
    const double[:, :, ::1] sums,
    const unsigned char[:, ::1] may_live,
):
    """As `start`, with the logarithms from the last four: the fields of `ClassLogarithms`."""
    cdef Line line = Line(points[0], points[1], points[2])
    cdef bint summed = series is not None
    cdef Py_ssize_t stride = series.shape[1] if summed else 0
    cdef double[:, ::1] rows = np.empty((sums.shape[0], ROW))
    cdef double powers[TERMS * ROW]
    cdef const double* own
    cdef const double* small = NULL
    cdef double* row
    cdef Py_ssize_t block, first, count, i, j, k
    with nogil:
        for block in range(values.shape[0]):
            first = line.first + block * LANES
            if summed:
                fill_powers(powers, line, block, cut)
            for i in range(sums.shape[0]):
                own = &sums[i, first, 0]
                for j in range(LANES):
                    rows[i, j], rows[i, LANES + j] = own[2 * j], own[2 * j + 1]
            for k in range(values.shape[1]):
                alive[block, k] = may_live[first // LANES, node + k]
                if not alive[block, k]:
                    continue
                row, own, count = &values[block, k, 0], &coefficients[node + k, 0], sums.shape[0]
                while count and own[count - 1] == 0:
                    count -= 1
                combine(row, constants[node + k], own, &rows[0, 0], count)
                combine(row + LANES, 0, own, &rows[0, LANES], count)
                if summed:
                    small = &series[0, node + k]
                alive[block, k] = finish_row(
                    row, True, powers, small, stride, weights[node + k], floor
                )
