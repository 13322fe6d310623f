# The series of obligors that end in one of several states, or whose LGD moves with the factor.
#
# An obligor is a shape times a size x. With l the shape's loss and E[exp(t l) | node] = M(t),
# the coefficients of log M times the sums of x^j over the shape's obligors make the series.
# A facility with the loss f contributes E[f exp(t l)] / M(t). See _mixture/states/book.py.

import numpy as np

cimport cython

from haarloss._kernels.layout cimport LANES, TERMS

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address) ((void) (address))
    #endif
    """
    void prefetch(const void* address) noexcept nogil

cdef enum:
    # Shapes are visited by kind, and not as they lie in memory. They are fetched so many ahead.
    AHEAD = 8
    MOST_STATES = 32
    SERIES = 544  # (TERMS + 1) * LANES


@cython.final
@cython.auto_pickle(False)
cdef class Shapes:
    """The arrays of a `ShapeTable`, as the kernels read them."""

    cdef const double[:, ::1] levels
    cdef const double[:] slope
    cdef const Py_ssize_t[::1] base
    cdef const Py_ssize_t[::1] kinds
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, ::1] losses
    cdef const double[:, ::1] links
    cdef Py_ssize_t states
    cdef bint linked

    def __init__(self, levels, slope, base, kinds, starts, losses, links):
        self.levels, self.slope, self.base = levels, slope, base
        self.kinds, self.starts, self.losses, self.links = kinds, starts, losses, links
        self.states, self.linked = levels.shape[1] + 1, len(links) > 0

    cdef void chances(
        self, Py_ssize_t kind, const double* factor, const double* scale, double* out
    ) noexcept nogil:
        """out[state, lane]. A state's chance is taken between the two tails that it lies in."""
        cdef double scores[LANES]
        cdef double tail[LANES]
        cdef double bell[LANES]
        cdef double sign
        cdef Py_ssize_t step, inner, outer, k
        for k in range(in_fours(self.states) * LANES):
            out[k] = 0
        for k in range(LANES):
            out[self.base[kind] * LANES + k] = 1
        for step in range(self.states - 1):
            sign, inner, outer = 1, step, step + 1
            if step < self.base[kind]:
                sign, inner, outer = -1, step + 1, step
            probit_scores(
                sign * self.levels[kind, step], sign * self.slope[kind], factor, scale, LANES,
                scores,
            )
            normal_lanes(scores, tail, bell)
            for k in range(LANES):
                out[outer * LANES + k] += tail[k]
                out[inner * LANES + k] -= tail[k]

    cdef void moments(
        self, Py_ssize_t shape, Py_ssize_t marked, Py_ssize_t terms, const double* chances,
        const double* factor, const double* scale, double* out,
    ) noexcept nogil:
        """out[j, lane] = the coefficient of t^j in M(t), for j from one to `terms`.

        With a `marked` facility, the same of E[f exp(t l)], from j = 0.
        """
        cdef double powers[MOST_STATES]
        cdef double totals[MOST_STATES]
        cdef Py_ssize_t states = in_fours(self.states)
        cdef Py_ssize_t state, facility, j
        if self.linked:
            self.linked_moments(shape, marked, terms, chances + LANES, factor, scale, out)
            return
        for state in range(self.states):
            totals[state] = self.losses[self.starts[shape], state]
            powers[state] = 1 if marked < 0 else self.losses[marked, state]
        for facility in range(self.starts[shape] + 1, self.starts[shape + 1]):
            for state in range(self.states):
                totals[state] += self.losses[facility, state]
        for state in range(self.states, states):
            totals[state] = powers[state] = 0
        for j in range(terms + 1):
            if j or marked >= 0:
                weighted_sum(chances, powers, states, LANES, out + j * LANES)
            for state in range(states):
                powers[state] *= totals[state] * (1.0 / (j + 1))

    cdef void linked_moments(
        self, Py_ssize_t shape, Py_ssize_t marked, Py_ssize_t terms, const double* pd,
        const double* factor, const double* scale, double* out,
    ) noexcept nogil:
        """Each facility's LGD is a beta variable or a constant, with the mean c(pd lgd) / c(pd)."""
        cdef double own[SERIES + LANES]
        cdef double scores[LANES]
        cdef double lgd[LANES]
        cdef double value[LANES]
        cdef double step, rate
        cdef Py_ssize_t facility, i, j, k
        for facility in range(self.starts[shape], self.starts[shape + 1]):
            probit_scores(
                self.links[facility, 0], self.slope[self.kinds[shape]], factor, scale, LANES, scores
            )
            normal_lanes(scores, lgd, value)
            for k in range(LANES):
                lgd[k] = min(lgd[k] / (pd[k] + 1e-300), 1.0)
                own[k] = 1
            for j in range(terms + 1):
                step = j * self.links[facility, 1]
                rate = self.losses[facility, 1] / ((1 + step) * (j + 1))
                for k in range(LANES):
                    own[(j + 1) * LANES + k] = own[j * LANES + k] * (lgd[k] + step) * rate
            if facility == marked:
                for j in range(terms + 1):
                    for k in range(LANES):
                        own[j * LANES + k] = own[(j + 1) * LANES + k] * (j + 1)
            if facility == self.starts[shape]:
                for k in range((terms + 1) * LANES):
                    out[k] = own[k]
                continue
            for j in range(terms, -1, -1):
                for k in range(LANES):
                    value[k] = 0
                for i in range(j + 1):
                    for k in range(LANES):
                        value[k] += out[i * LANES + k] * own[(j - i) * LANES + k]
                store_lanes(out + j * LANES, value, LANES)
        for j in range(terms + 1):
            for k in range(LANES):
                out[j * LANES + k] *= pd[k]


cdef inline void divide_series(double* series, const double* m, Py_ssize_t terms) noexcept nogil:
    """Divide the first `terms` of a series by M(t), whose constant is one."""
    cdef Py_ssize_t i, j, k
    for j in range(1, terms):
        for i in range(1, j + 1):
            for k in range(LANES):
                series[j * LANES + k] -= m[i * LANES + k] * series[(j - i) * LANES + k]


def sum_shapes(
    Shapes shapes,
    const Py_ssize_t[:] direction,
    const double[:, ::1] factors,
    const double[::1] scale,
    const double[::1] weights,
    const Py_ssize_t[::1] members,
    const double[::1] counts,
    const double[:, ::1] sums,
    const unsigned char[::1] terms,
):
    """As `sum_classes`, over the shapes `members`, in order of their kinds.

    The last row is log P(every obligor stays in its base state). `direction` is by kind.
    If `sums` has one column, each shape's obligors are equal, and their higher sums follow.
    """
    cdef Py_ssize_t nodes = scale.shape[0]
    series_array, means_array = np.empty((TERMS + 1, nodes)), np.zeros(factors.shape[0])
    cdef double[:, ::1] series = series_array
    cdef double[::1] means = means_array
    cdef double totals[SERIES]
    cdef double m[SERIES]
    cdef double slopes[SERIES]
    cdef double chances[MOST_STATES * LANES]
    cdef double scales[LANES]
    cdef double node_weights[LANES]
    cdef double factor[LANES]
    cdef double moves[LANES]
    cdef double count, weight, size, power
    cdef Py_ssize_t run, first, width, index, shape, kind, j, k
    with nogil:
        for run in range(lane_runs(nodes)):
            first = run * LANES
            width = min(nodes - first, <Py_ssize_t> LANES)
            load_scale(scales, &scale[first], width)
            load_lanes(node_weights, &weights[first], width)
            for k in range(SERIES):
                totals[k] = 0
            kind, count = -1, 0
            for index in range(members.shape[0]):
                if index + 2 * AHEAD < members.shape[0]:
                    shape = members[index + 2 * AHEAD]
                    prefetch(&shapes.kinds[shape])
                    prefetch(&shapes.starts[shape])
                    prefetch(&counts[shape])
                    prefetch(&sums[shape, 0])
                    prefetch(&terms[shape])
                    shape = shapes.starts[members[index + AHEAD]]
                    prefetch(&shapes.losses[shape, 0])
                    prefetch(&shapes.losses[shape, shapes.states - 1])
                shape = members[index]
                if shapes.kinds[shape] != kind:
                    kind = shapes.kinds[shape]
                    load_lanes(factor, &factors[direction[kind], first], width)
                    shapes.chances(kind, factor, scales, chances)
                count += counts[shape]
                if index + 1 == members.shape[0] or shapes.kinds[members[index + 1]] != kind:
                    for k in range(LANES):
                        moves[k] = 1 - chances[shapes.base[kind] * LANES + k]
                    add_log_survival(totals + TERMS * LANES, moves, count)
                    count = 0
                if not terms[shape]:
                    continue
                # The derivative of log M is that of M, over M.
                shapes.moments(shape, -1, terms[shape], chances, factor, scales, m)
                for j in range(terms[shape]):
                    for k in range(LANES):
                        slopes[j * LANES + k] = (j + 1) * m[(j + 1) * LANES + k]
                divide_series(slopes, m, terms[shape])
                power = sums[shape, 0]
                size = power / counts[shape]
                for j in range(terms[shape]):
                    weight = (power if sums.shape[1] == 1 else sums[shape, j]) / (j + 1)
                    power *= size
                    for k in range(LANES):
                        totals[j * LANES + k] += weight * slopes[j * LANES + k]
                means[direction[kind]] += sums[shape, 0] * dot_lanes(slopes, node_weights)
            for j in range(TERMS + 1):
                store_lanes(&series[j, first], totals + j * LANES, width)
    return series_array, means_array


def add_shape_rates(
    Shapes shapes,
    const Py_ssize_t[:] direction,
    const double[:, ::1] factors,
    const double[::1] scale,
    const double[:, :, ::1] moments,
    const Py_ssize_t[::1] members,
    const unsigned char[::1] terms,
    double[:, :, ::1] rates,
):
    """Add to rates[facility, function, j] the sum over nodes of moments[node, function, j] times
    the coefficient of t^j in E[f exp(t l)] / M(t)."""
    cdef Py_ssize_t nodes = scale.shape[0]
    cdef double turned[2][TERMS][LANES]
    cdef double m[SERIES]
    cdef double marked[SERIES]
    cdef double chances[MOST_STATES * LANES]
    cdef double scales[LANES]
    cdef double factor[LANES]
    cdef Py_ssize_t run, first, width, index, shape, kind, facility, f, j, k
    with nogil:
        for run in range(lane_runs(nodes)):
            first = run * LANES
            width = min(nodes - first, <Py_ssize_t> LANES)
            load_scale(scales, &scale[first], width)
            for f in range(2):
                for j in range(TERMS):
                    for k in range(LANES):
                        turned[f][j][k] = moments[first + k, f, j] if k < width else 0.0
            kind = -1
            for index in range(members.shape[0]):
                shape = members[index]
                if not terms[shape]:
                    continue
                if shapes.kinds[shape] != kind:
                    kind = shapes.kinds[shape]
                    load_lanes(factor, &factors[direction[kind], first], width)
                    shapes.chances(kind, factor, scales, chances)
                shapes.moments(shape, -1, terms[shape] - 1, chances, factor, scales, m)
                for facility in range(shapes.starts[shape], shapes.starts[shape + 1]):
                    shapes.moments(
                        shape, facility, terms[shape] - 1, chances, factor, scales, marked
                    )
                    divide_series(marked, m, terms[shape])
                    for j in range(terms[shape]):
                        for f in range(2):
                            rates[facility, f, j] += dot_lanes(marked + j * LANES, turned[f][j])


def start_scaled(
    double[:, :, ::1] values,
    unsigned char[:, ::1] alive,
    double floor,
    tuple points,
    const double[::1] weights,
    const double[:, ::1] series,
    Py_ssize_t node,
    double cut,
):
    """As `start`, with the series less its value at the real point s = damping.

    The exponent then has no positive real part, though losses may be gains.
    """
    cdef Line line = Line(points[0], points[1], points[2])
    cdef Py_ssize_t stride = series.shape[1]
    cdef double powers[TERMS * ROW]
    cdef double weight, real_power
    cdef double* row
    cdef Py_ssize_t block, half, i, j, k
    with nogil:
        for block in range(values.shape[0]):
            fill_powers(powers, line, block, cut)
            real_power = 1
            for i in range(TERMS):
                real_power *= -line.damping * cut
                for j in range(LANES):
                    powers[i * ROW + j] -= real_power
            for k in range(values.shape[1]):
                row, weight = &values[block, k, 0], weights[node + k]
                alive[block, k] = weight > floor
                if not alive[block, k]:
                    continue
                for i in range(2):
                    half = i * LANES
                    add_terms(row + half, powers + 8 * ROW + half, &series[8, node + k], stride, 0)
                    add_terms(row + half, powers + half, &series[0, node + k], stride, 1)
                alive[block, k] = reaches(row, log(floor / weight))
                if alive[block, k]:
                    exponentiate(row, weight)
