# Conditional PDs, p = Phi(level * scale + slope * factor), and sums of them over classes.
#
# Class c has its own level and slope, and at node k sees factors[direction[c], k] and scale[k].

import numpy as np

from haarloss._kernels.layout cimport LANES


cdef inline Py_ssize_t lane_runs(Py_ssize_t count) noexcept nogil:
    return (count + LANES - 1) // LANES


cdef inline void probit_scores(
    double level, double slope, const double* factor, const double* scale, Py_ssize_t width,
    double* scores,
) noexcept nogil:
    """`scale` fills all lanes, and `factor` holds `width` values."""
    cdef int k
    load_lanes(scores, factor, width)
    for k in range(LANES):
        scores[k] = level * scale[k] + slope * scores[k]


cdef inline void load_scale(double* lanes, const double* scale, Py_ssize_t width) noexcept nogil:
    """Spare lanes get a scale of one, since a level may be infinite."""
    cdef Py_ssize_t k
    for k in range(LANES):
        lanes[k] = scale[k] if k < width else 1.0


def conditional_pd(
    const double[:] level,
    const double[:] slope,
    const Py_ssize_t[:] direction,
    const double[:, ::1] factors,
    const double[::1] scale,
):
    """The conditional PDs, as [class, node]."""
    cdef Py_ssize_t nodes = scale.shape[0]
    result = np.empty((level.shape[0], nodes))
    cdef double[:, ::1] out = result
    cdef double scales[LANES]
    cdef double scores[LANES]
    cdef double pd[LANES]
    cdef double bell[LANES]
    cdef Py_ssize_t run, first, width, c
    with nogil:
        for run in range(lane_runs(nodes)):
            first = run * LANES
            width = min(nodes - first, <Py_ssize_t> LANES)
            load_scale(scales, &scale[first], width)
            for c in range(level.shape[0]):
                probit_scores(
                    level[c], slope[c], &factors[direction[c], first], scales, width, scores
                )
                normal_lanes(scores, pd, bell)
                store_lanes(&out[c, first], pd, width)
    return result


def loss_response(
    const double[:] level,
    const double[:] slope,
    const Py_ssize_t[:] direction,
    const double[:, ::1] factors,
    const double[::1] scale,
    const double[::1] means,
    const double[::1] squares,
):
    """The conditional mean and variance of the loss, and the derivatives of that mean.

    The losses on default in class c add up to means[c], and their squares to squares[c]. The
    result has a column for each node. Its rows are the mean, the variance, the derivative by the
    scale, and the derivative by the factor of each direction.
    """
    cdef Py_ssize_t nodes = scale.shape[0]
    result = np.zeros((3 + factors.shape[0], lane_runs(nodes) * LANES))
    cdef double[:, ::1] out = result
    cdef double scales[LANES]
    cdef double scores[LANES]
    cdef double pd[LANES]
    cdef double bell[LANES]
    cdef double totals[3][LANES]
    cdef double* by_factor
    cdef double mean, square, per_scale, per_factor
    cdef Py_ssize_t run, first, width, c, k
    with nogil:
        for run in range(lane_runs(nodes)):
            first = run * LANES
            width = min(nodes - first, <Py_ssize_t> LANES)
            load_scale(scales, &scale[first], width)
            for k in range(LANES):
                totals[0][k] = totals[1][k] = totals[2][k] = 0
            for c in range(level.shape[0]):
                probit_scores(
                    level[c], slope[c], &factors[direction[c], first], scales, width, scores
                )
                normal_lanes(scores, pd, bell)
                mean, square = means[c], squares[c]
                per_scale = mean * level[c] * INVERSE_ROOT_TWO_PI if level[c] < 1e150 else 0.0
                per_factor = mean * slope[c] * INVERSE_ROOT_TWO_PI
                by_factor = &out[3 + direction[c], first]
                for k in range(LANES):
                    totals[0][k] += mean * pd[k]
                    totals[1][k] += square * pd[k] * (1 - pd[k])
                    totals[2][k] += per_scale * bell[k]
                    by_factor[k] += per_factor * bell[k]
            for c in range(3):
                store_lanes(&out[c, first], totals[c], LANES)
    return result[:, :nodes]


cdef inline void add_scaled(
    double* total, const double* values, double weight, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        total[k] += weight * values[k]


def line_moments(
    const double[::1] level,
    const double[::1] slope,
    const double[::1] places,
    const double[::1] scale,
    const double[:, ::1] sizes,
    double saturated,
):
    """Sums over classes along a line, on which the factor is the place itself.

    sizes[c] is as `planning.size_table` gives it, with F frequencies. The result has a column for
    each place. Its rows are the mean loss, its variance, the sum of PD x loss^2, the fastest rate
    at which a score moves, and then F rows each of the decay, the speed and the bend of
    `ConditionalMoments`. Also returns whether no score falls along the line.
    """
    cdef Py_ssize_t count = places.shape[0], padded = lane_runs(count) * LANES
    cdef Py_ssize_t frequencies = (sizes.shape[1] - 2) // 2
    result = np.zeros((4 + 3 * frequencies, count))
    cdef double[:, ::1] out = result
    cdef double[:, ::1] scratch = np.zeros((7, padded + 1))
    cdef double* scores = &scratch[0, 0]
    cdef double* moves = &scratch[1, 0]
    cdef double* pd = &scratch[2, 0]
    cdef double* spread = &scratch[3, 0]
    cdef double* density = &scratch[4, 0]
    cdef double* bend = &scratch[5, 0]
    cdef double* lesser = &scratch[6, 0]
    cdef double rate
    cdef Py_ssize_t falls = 0
    cdef Py_ssize_t c, f, k, run
    with nogil:
        for c in range(level.shape[0]):
            for k in range(count):
                rate = level[c] * scale[k] + slope[c] * places[k]
                scores[k] = min(max(rate, -saturated), saturated)
                lesser[k] = -fabs(scores[k])
            for k in range(count - 1):
                rate = (scores[k + 1] - scores[k]) / (places[k + 1] - places[k])
                falls += rate < 0
                moves[k + 1] = fabs(rate)
            for run in range(padded // LANES):
                normal_lanes(lesser + run * LANES, spread + run * LANES, density + run * LANES)
            for k in range(count):
                rate = max(moves[k], moves[k + 1])
                out[3, k] = max(out[3, k], rate)
                pd[k] = spread[k] if scores[k] < 0 else 1 - spread[k]
                spread[k] *= 1 - spread[k]
                density[k] *= rate * INVERSE_ROOT_TWO_PI
                bend[k] = density[k] * density[k] / spread[k]
            add_scaled(&out[0, 0], pd, sizes[c, 0], count)
            add_scaled(&out[1, 0], spread, sizes[c, 1], count)
            add_scaled(&out[2, 0], pd, sizes[c, 1], count)
            for f in range(frequencies):
                rate = sizes[c, 2 + frequencies + f]
                add_scaled(&out[4 + f, 0], spread, rate, count)
                add_scaled(&out[4 + frequencies + f, 0], density, sizes[c, 2 + f], count)
                add_scaled(&out[4 + 2 * frequencies + f, 0], bend, rate, count)
    return result, falls == 0
