# From the power sums of classes to the coefficients of the series at each node, and back.
#
# The coefficient of t^j is the sum over classes c and i <= j of a_cij p_c^i, where
# a_cij = multipliers[e] * sums[c, columns[e]] and e = j (j - 1) / 2 + i - 1.

import numpy as np

from haarloss._kernels.layout cimport LANES, TERMS

cdef enum:
    # Chances of survival that are multiplied before one logarithm is taken. Each is at least
    # 2^-53, so their product is not subnormal.
    SURVIVAL_RUN = 16
    # A row of a table of the series: its terms, log P(no default), and padding.
    TABLE_ROW = 20

# The least chance of survival, which keeps its logarithm finite.
cdef double LEAST_SURVIVAL = 1.1102230246251565e-16


def count_terms(
    const double[:, ::1] sums,
    const Py_ssize_t[::1] columns,
    const double[::1] multipliers,
    double ratio,
    double tolerance,
):
    """How many terms each class needs; none if it has no small obligor.

    With m_j the sum of the losses to the power j, term j is about m_j ratio^(j - 2) / m_2 of the
    second. Those below `tolerance` are dropped.
    """
    result = np.empty(sums.shape[0], np.uint8)
    cdef unsigned char[::1] terms = result
    cdef double weights[TERMS + 1]
    cdef Py_ssize_t column[TERMS + 1]
    cdef double factorial = 1, least
    cdef Py_ssize_t c, j
    with nogil:
        for j in range(1, TERMS + 1):
            factorial *= j
            column[j] = columns[j * (j - 1) // 2]
            weights[j] = multipliers[j * (j - 1) // 2] * factorial * ratio ** (j - 2)
        for c in range(sums.shape[0]):
            least = tolerance * weights[2] * fabs(sums[c, column[2]])
            j = TERMS
            while j > 1 and weights[j] * fabs(sums[c, column[j]]) <= least:
                j -= 1
            terms[c] = j if sums[c, 0] != 0 else 0
    return result


cdef inline void add_class_terms(
    double* totals, const double* pd, const double* sums, const Py_ssize_t* columns,
    const double* multipliers, Py_ssize_t terms,
) noexcept nogil:
    cdef double value[LANES]
    cdef double coefficient
    cdef Py_ssize_t e = 0
    cdef Py_ssize_t i, j, k
    for j in range(terms):
        coefficient = multipliers[e + j] * sums[columns[e + j]]
        for k in range(LANES):
            value[k] = coefficient
        for i in range(j - 1, -1, -1):
            coefficient = multipliers[e + i] * sums[columns[e + i]]
            for k in range(LANES):
                value[k] = value[k] * pd[k] + coefficient
        for k in range(LANES):
            totals[j * LANES + k] += value[k] * pd[k]
        e += j + 1


cdef inline void add_log_survival(double* total, const double* pd, double count) noexcept nogil:
    """total += count * log1p(-pd). The second term restores what 1 - pd rounded off."""
    cdef double survival[LANES]
    cdef double chance
    cdef int k
    for k in range(LANES):
        chance = min(pd[k], 1 - LEAST_SURVIVAL)
        survival[k] = 1 - chance
        total[k] += count * ((1 - survival[k]) - chance)
    add_logarithms(total, survival, count)


def sum_classes(
    const double[:] level,
    const double[:] slope,
    const Py_ssize_t[:] direction,
    const double[:, ::1] factors,
    const double[::1] scale,
    const double[::1] weights,
    const Py_ssize_t[::1] members,
    const double[::1] counts,
    const double[:, ::1] sums,
    const unsigned char[::1] terms,
    const Py_ssize_t[::1] columns,
    const double[::1] multipliers,
):
    """The series as [term, node], with log P(no default) as one more row.

    Class c has the entry members[c] of `counts` (its obligors), `sums` and `terms`. Also returns
    each direction's part of the first term, summed over the nodes with their `weights`.
    """
    cdef Py_ssize_t nodes = scale.shape[0]
    series_array, means_array = np.empty((TERMS + 1, nodes)), np.zeros(factors.shape[0])
    cdef double[:, ::1] series = series_array
    cdef double[::1] means = means_array
    cdef double totals[(TERMS + 1) * LANES]
    cdef double* log_none = totals + TERMS * LANES
    cdef double scales[LANES]
    cdef double node_weights[LANES]
    cdef double scores[LANES]
    cdef double pd[LANES]
    cdef double spare[LANES]
    cdef double none[LANES]
    cdef Py_ssize_t run, first, width, pending, member, c, j, k
    with nogil:
        for run in range(lane_runs(nodes)):
            first = run * LANES
            width = min(nodes - first, <Py_ssize_t> LANES)
            load_scale(scales, &scale[first], width)
            load_lanes(node_weights, &weights[first], width)
            for k in range((TERMS + 1) * LANES):
                totals[k] = 0
            for k in range(LANES):
                none[k] = 1
            pending = 0
            for c in range(level.shape[0]):
                member = members[c]
                probit_scores(
                    level[c], slope[c], &factors[direction[c], first], scales, width, scores
                )
                normal_lanes(scores, pd, spare)
                if terms[member]:
                    add_class_terms(
                        totals, pd, &sums[member, 0], &columns[0], &multipliers[0], terms[member]
                    )
                    for k in range(LANES):
                        spare[k] = pd[k] * node_weights[k]
                    means[direction[c]] += sums[member, 0] * sum_lanes(spare)
                if counts[member] == 1:
                    for k in range(LANES):
                        none[k] *= max(1 - pd[k], LEAST_SURVIVAL)
                    pending += 1
                elif counts[member]:
                    add_log_survival(log_none, pd, counts[member])
                if pending == SURVIVAL_RUN:
                    add_logarithms(log_none, none, 1)
                    for k in range(LANES):
                        none[k] = 1
                    pending = 0
            add_logarithms(log_none, none, 1)
            for j in range(TERMS + 1):
                store_lanes(&series[j, first], totals + j * LANES, width)
    return series_array, means_array


def class_rates(
    const double[:] level,
    const double[:] slope,
    const Py_ssize_t[:] direction,
    const double[:, ::1] factors,
    const double[::1] scale,
    const double[:, :, ::1] moments,
    const Py_ssize_t[::1] members,
    const unsigned char[::1] terms,
    const Py_ssize_t[::1] columns,
    const double[::1] multipliers,
    double[:, :, ::1] rates,
):
    """The transpose of `sum_classes`: from moments[node, function, term], add to
    rates[c, function, column]."""
    cdef Py_ssize_t nodes = scale.shape[0]
    cdef double turned[2][TERMS][LANES]
    cdef double powers[TERMS][LANES]
    cdef double value[LANES]
    cdef double scales[LANES]
    cdef double scores[LANES]
    cdef double pd[LANES]
    cdef Py_ssize_t run, first, width, count, c, e, f, i, j, k
    with nogil:
        for run in range(lane_runs(nodes)):
            first = run * LANES
            width = min(nodes - first, <Py_ssize_t> LANES)
            load_scale(scales, &scale[first], width)
            for f in range(2):
                for j in range(TERMS):
                    for k in range(LANES):
                        turned[f][j][k] = moments[first + k, f, j] if k < width else 0.0
            for c in range(level.shape[0]):
                count = terms[members[c]]
                if not count:
                    continue
                probit_scores(
                    level[c], slope[c], &factors[direction[c], first], scales, width, scores
                )
                normal_lanes(scores, pd, value)
                for k in range(LANES):
                    powers[0][k] = pd[k]
                    # Higher powers of so small a PD would be subnormal, and add nothing.
                    pd[k] = pd[k] if pd[k] > 1e-17 else 0.0
                for i in range(1, count):
                    for k in range(LANES):
                        powers[i][k] = powers[i - 1][k] * pd[k]
                e = 0
                for j in range(count):
                    for i in range(j + 1):
                        for f in range(2):
                            rates[c, f, columns[e]] += multipliers[e] * dot_lanes(
                                powers[i], turned[f][j]
                            )
                        e += 1


cdef inline double dot_lanes(const double* a, const double* b) noexcept nogil:
    cdef double part[4]
    cdef int j
    for j in range(4):
        part[j] = (
            (a[j] * b[j] + a[4 + j] * b[4 + j] + a[8 + j] * b[8 + j] + a[12 + j] * b[12 + j])
            + (a[16 + j] * b[16 + j] + a[20 + j] * b[20 + j] + a[24 + j] * b[24 + j]
               + a[28 + j] * b[28 + j])
        )
    return (part[0] + part[2]) + (part[1] + part[3])


cdef inline Py_ssize_t table_stencil(
    double factor, double inverse_step, Py_ssize_t rows, double* weights
) noexcept nogil:
    """The first of the rows around a factor value, on a table whose middle row is at zero."""
    cdef double position = factor * inverse_step + (rows - 1) // 2
    return stencil(min(max(position, 2.0), rows - 4.0), weights)


def interpolate_series(
    const double[:, :, ::1] table,
    double step,
    const double[:, ::1] factors,
    const double[::1] weights,
):
    """As `sum_classes`, from each direction's series at even steps of its factor.

    The table is [direction, row, TABLE_ROW].
    """
    cdef Py_ssize_t nodes = factors.shape[1]
    series_array, means_array = np.zeros((nodes, TABLE_ROW)), np.zeros(factors.shape[0])
    cdef double[:, ::1] series = series_array
    cdef double[::1] means = means_array
    cdef double lagrange[STENCIL]
    cdef double value[TABLE_ROW]
    cdef const double* row
    cdef double* total
    cdef double mean
    cdef Py_ssize_t d, k, j
    with nogil:
        for d in range(factors.shape[0]):
            mean = 0
            for k in range(nodes):
                j = table_stencil(factors[d, k], 1 / step, table.shape[1], lagrange)
                row, total = &table[d, j, 0], &series[k, 0]
                for j in range(TABLE_ROW):
                    value[j] = (
                        lagrange[0] * row[j] + lagrange[1] * row[TABLE_ROW + j]
                        + lagrange[2] * row[2 * TABLE_ROW + j]
                        + lagrange[3] * row[3 * TABLE_ROW + j]
                        + lagrange[4] * row[4 * TABLE_ROW + j]
                        + lagrange[5] * row[5 * TABLE_ROW + j]
                    )
                for j in range(TABLE_ROW):
                    total[j] += value[j]
                mean += weights[k] * value[0]
            means[d] = mean
    return np.ascontiguousarray(series_array.T[:TERMS + 1]), means_array


def spread_moments(
    const double[:, :, ::1] moments,
    double step,
    const double[:, ::1] factors,
    double[:, :, :, ::1] table,
):
    """The transpose of `interpolate_series`: add to table[direction, row, function, term]."""
    cdef double lagrange[STENCIL]
    cdef double own[2 * TERMS]
    cdef double* row
    cdef Py_ssize_t d, k, i, j
    with nogil:
        for d in range(factors.shape[0]):
            for k in range(factors.shape[1]):
                j = table_stencil(factors[d, k], 1 / step, table.shape[1], lagrange)
                row = &table[d, j, 0, 0]
                load_lanes(own, &moments[k, 0, 0], 2 * TERMS)
                for i in range(STENCIL):
                    for j in range(2 * TERMS):
                        row[2 * TERMS * i + j] += lagrange[i] * own[j]
