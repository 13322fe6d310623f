"""The small loops that plan an evaluation: where the nodes go, and in what order the obligors."""

import numpy as np

from libc.math cimport M_PI, exp, expm1, fabs, log, log1p, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

cdef enum:
    # Losses below 2^-48 of the total share one octave.
    OCTAVES = 48
    # The smoothing of `line_nodes` reaches this many nodes either way, and is below 1e-17 there.
    TAPS = 20
    # Obligors of one class that the product multiplies out together. Repeats product.pxi.
    BUNDLE = 8

# The standard deviation of that smoothing, in nodes. It leaves exp(-2 pi^2 2.2^2) of any kink.
cdef double SMOOTHING = 2.2
# exp(-this) is below any probability that is asked for.
cdef double FAINT = 40.0
# A normal density is below 1e-17 of its peak past this many standard deviations.
cdef double BELL_END = 9.0


cdef inline Py_ssize_t octave_of(double share) noexcept nogil:
    """How often a share of at most one must be doubled to reach one."""
    cdef int64_t bits
    memcpy(&bits, &share, sizeof(bits))
    return min(max(1023 - (bits >> 52), 0), <int64_t> OCTAVES)


def aligned_start(const double[::1] space):
    """The first entry that lies on a cache line."""
    return (-<size_t> &space[0] & 63) // 8


def greatest_likely(const double[:] losses, const double[:] pd, double least):
    """The greatest of the losses whose PD is above `least`, or zero."""
    cdef double greatest = 0
    cdef Py_ssize_t n
    for n in range(losses.shape[0]):
        if losses[n] > greatest and pd[n] > least:
            greatest = losses[n]
    return greatest


def row_totals(
    const double[::1] means,
    const double[::1] squares,
    const Py_ssize_t[::1] rows,
    const double[:, ::1] bulk,
):
    """The first two columns of `size_table`, as rows."""
    result = np.array(bulk)
    cdef double[:, ::1] totals = result
    cdef double mean = 0, square = 0
    cdef Py_ssize_t n, count = means.shape[0]
    with nogil:
        for n in range(count):
            # Runs of one row are added in registers.
            mean += means[n]
            square += squares[n]
            if n + 1 == count or rows[n + 1] != rows[n]:
                totals[0, rows[n]] += mean
                totals[1, rows[n]] += square
                mean = square = 0
    return result


def size_table(
    const double[::1] means,
    const double[::1] squares,
    const Py_ssize_t[::1] rows,
    const double[:, ::1] bulk,
    const Py_ssize_t[::1] counts=None,
):
    """What the losses on default of each row's obligors do to the transform, by frequency.

    Obligor n is in the row rows[n]. Its loss has the mean means[n] and the mean square squares[n],
    as shares of the book's total. bulk[0] and bulk[1] are those sums, by row, of any obligors that
    are not listed; they count as obligors of one size. Obligor n stands counts[n] times.

    A row of the result holds the sum of the means and of the squares. Then come the sums of
    min(w mean, 1), and those of min(w^2 square / 2, 1), for the F frequencies w = 1, 2, 4, ...
    """
    cdef Py_ssize_t count = bulk.shape[1], deepest = 0
    cdef double least = 1, bulk_mean = 0, bulk_square = 0, size = 1, w
    cdef Py_ssize_t n, row, octave, f, frequencies
    for n in range(means.shape[0]):
        least = min(least, means[n])
    for row in range(count):
        bulk_mean += bulk[0, row]
        bulk_square += bulk[1, row]
    if bulk_mean > 0:
        size = max(bulk_square / bulk_mean, 2.0 ** -OCTAVES)
    deepest = octave_of(min(least, size))
    frequencies = deepest + 3
    result = np.zeros((count, 2 + 2 * frequencies))
    cdef double[:, ::1] table = result
    cdef double[:, :, ::1] cells = np.zeros((count, deepest + 1, 3))
    cdef double* cell
    cdef bint pooled = counts is not None
    cdef double members
    with nogil:
        for n in range(means.shape[0]):
            members = counts[n] if pooled else 1
            cell = &cells[rows[n], octave_of(means[n]), 0]
            cell[0] += members
            cell[1] += members * means[n]
            cell[2] += members * squares[n]
        for row in range(count):
            # A grid's sums are signed, so the bulk enters linearly.
            table[row, 0], table[row, 1], w = bulk[0, row], bulk[1, row], 1
            for f in range(frequencies):
                table[row, 2 + f] = bulk[0, row] * min(w, 1 / size)
                table[row, 2 + frequencies + f] = (
                    max(bulk[1, row], bulk[0, row] * 2.0 ** -OCTAVES)
                    * min(w * w / 2, 1 / (size * size))
                )
                w *= 2
            for octave in range(deepest + 1):
                cell, w = &cells[row, octave, 0], 1
                if not cell[0]:
                    continue
                table[row, 0] += cell[1]
                table[row, 1] += cell[2]
                for f in range(frequencies):
                    table[row, 2 + f] += min(w * cell[1], cell[0])
                    table[row, 2 + frequencies + f] += min(w * w * cell[2] / 2, cell[0])
                    w *= 2
    return result


def integrand_frequencies(
    const double[:, ::1] table, const double[::1] depths, double top, double furthest
):
    """At each place, the square of the highest frequency along the line that M(s | place) has.

    `table` is that of `vector.line_moments`. Only values of M above exp(-depth) count, and only s
    up to the frequency `top`. Where nearly all the loss lies beyond `furthest`, M does not matter.
    """
    cdef Py_ssize_t count = (table.shape[0] - 4) // 3
    cdef const double[:, ::1] decay = table[4:4 + count]
    cdef const double[:, ::1] speed = table[4 + count:4 + 2 * count]
    cdef const double[:, ::1] bend = table[4 + 2 * count:]
    result = np.zeros(depths.shape[0])
    cdef double[::1] out = result
    cdef double depth, within, share, left, own
    cdef Py_ssize_t k, f
    with nogil:
        for k in range(depths.shape[0]):
            depth, within = depths[k], top
            for f in range(count):
                # Between two frequencies of the table, take the higher one and scale back.
                share = min(within, 1.0)
                if decay[f, k] * share * share > depth:
                    share = sqrt(depth / decay[f, k])
                left = max(depth - max(decay[f, k], 0.0) * share * share, 0.0)
                own = speed[f, k] * speed[f, k] + 2 * left * fabs(bend[f, k])
                out[k] = max(out[k], share * share * own)
                within /= 2
                if decay[f, k] >= depth or within <= 0.5:
                    break
            if table[0, k] - sqrt(2 * depth * max(table[2, k], 0.0)) > furthest:
                out[k] = 0
            # Atoms, such as the chance of no default, are taken out at every frequency.
            f = count - 1
            if decay[f, k] < depth:
                left = depth - max(decay[f, k], 0.0)
                out[k] = max(out[k], speed[f, k] * speed[f, k] + 2 * left * fabs(bend[f, k]))
    return result


def rough_frequency(
    const double[:, ::1] table, const double[::1] places, double loss, double largest, double least
):
    """The frequency past which the distribution near a `loss` has no ripple above `least`.

    `table` is that of `vector.line_moments`. Each place counts by its density, times Bennett's
    bound on reaching the loss with obligors of at most `largest`, times exp(-decay) / frequency.
    """
    cdef Py_ssize_t count = (table.shape[0] - 4) // 3
    cdef double[::1] weights = np.zeros(places.shape[0])
    cdef double gap, squares, exponent, ripple, previous = 0, frequency = 1
    cdef Py_ssize_t k, f
    for k in range(1, places.shape[0]):
        gap = max(loss - table[0, k], 0.0) / largest
        squares = max(table[2, k] / largest / largest, 1e-200)
        exponent = (squares + gap) * log1p(gap / squares) - gap + places[k] * places[k] / 2
        if exponent < FAINT:
            weights[k] = exp(-exponent) * (places[k] - places[k - 1]) / sqrt(2 * M_PI)
    for f in range(count):
        ripple = 1e-100
        for k in range(places.shape[0]):
            if weights[k] and table[4 + f, k] < FAINT:
                ripple += weights[k] * exp(-max(table[4 + f, k], 0.0)) / (frequency * loss)
        if ripple <= least:
            return frequency * (0.5 ** (log(least / ripple) / log(previous / ripple)) if f else 1)
        previous, frequency = ripple, 2 * frequency
    return frequency / 2 * previous / least


def even_out(const double[::1] places, const double[::1] steps, double radius, double growth):
    """Each step lowered to the least of its neighbours and of all within `radius`, and then
    until the steps change by at most `growth` per unit of place."""
    cdef Py_ssize_t count = places.shape[0]
    result = np.empty(count)
    cdef double[::1] out = result
    cdef Py_ssize_t k, j
    with nogil:
        for k in range(count):
            out[k] = steps[k]
            for j in range(k + 1, count):
                if j > k + 1 and places[j] - places[k] > radius:
                    break
                out[k] = min(out[k], steps[j])
            for j in range(k - 1, -1, -1):
                if j < k - 1 and places[k] - places[j] > radius:
                    break
                out[k] = min(out[k], steps[j])
        for k in range(1, count):
            out[k] = min(out[k], out[k - 1] + growth * (places[k] - places[k - 1]))
        for k in range(count - 2, -1, -1):
            out[k] = min(out[k], out[k + 1] + growth * (places[k + 1] - places[k]))
    return result


cdef inline double steps_within(double width, double first, double last) noexcept nogil:
    """The integral of 1 / step over a width in which the step is linear."""
    cdef double rise = (last - first) / first
    return width / first * (log1p(rise) / rise if rise else 1.0)


def line_nodes(
    const double[::1] places,
    const double[::1] steps,
    double begin,
    double end,
    Py_ssize_t shifts,
    Py_ssize_t most,
):
    """The trapezoid rule in a variable u whose unit is the step, from `begin` to `end`.

    The step is linear between `places`. The map from u to the place is then smoothed, so that
    the rule keeps its exponential convergence. Returns the nodes at every multiple of
    1 / shifts in u, their weights under the normal density, and their values of u * shifts.
    Returns None if there would be more than `most`.
    """
    cdef Py_ssize_t low = 0, high = places.shape[0] - 1
    cdef double length = 0, start = 0, past, growth, width, place, step, offset, slope
    cdef Py_ssize_t count, kept = 0, part, k, i, shift
    while low + 1 < high and places[low + 1] < begin:
        low += 1
    while high - 1 > low and places[high - 1] >= end:
        high -= 1
    for k in range(low, high):
        length += steps_within(places[k + 1] - places[k], steps[k], steps[k + 1])
    if not length * shifts <= most:
        return None
    count = <Py_ssize_t> length + 2
    nodes_array, weights_array = np.empty(count * shifts), np.empty(count * shifts)
    numbers_array = np.empty(count * shifts, np.intp)
    cdef double[::1] nodes = nodes_array, weights = weights_array
    cdef Py_ssize_t[::1] numbers = numbers_array
    cdef double[::1] rough = np.empty(count + 2 * TAPS)
    cdef double[:, :, ::1] bells = np.empty((shifts, 2, 2 * TAPS + 1))
    with nogil:
        # The place at whole values of u. Past either end, the last step goes on.
        part = low
        width = steps_within(places[low + 1] - places[low], steps[low], steps[low + 1])
        for k in range(count + 2 * TAPS):
            past = k - TAPS - start
            while part < high and past > width:
                start, past, part = start + width, past - width, part + 1
                if part < high:
                    width = steps_within(
                        places[part + 1] - places[part], steps[part], steps[part + 1]
                    )
            growth = 0
            if past > 0 and part < high:
                growth = (steps[part + 1] - steps[part]) / (places[part + 1] - places[part])
            rough[k] = places[part] + steps[part] * (
                expm1(growth * past) / growth if growth else past
            )
        # The smoothing and its derivative, summed by parts so that only differences enter.
        for shift in range(shifts):
            slope = 0
            for i in range(2 * TAPS + 1):
                offset = (i - TAPS - <double> shift / shifts) / SMOOTHING
                bells[shift, 0, i] = exp(-0.5 * offset * offset) / (SMOOTHING * sqrt(2 * M_PI))
                slope -= offset / SMOOTHING * bells[shift, 0, i]
                bells[shift, 1, i] = slope
        for k in range(count):
            for shift in range(shifts):
                place, step = rough[k + TAPS], 0
                for i in range(2 * TAPS):
                    place += bells[shift, 0, i] * (rough[k + i] - rough[k + TAPS])
                    step += bells[shift, 1, i] * (rough[k + i + 1] - rough[k + i])
                if begin - step <= place <= end + step:
                    nodes[kept], numbers[kept] = place, k * shifts + shift
                    weights[kept] = step * exp(-0.5 * place * place) / sqrt(2 * M_PI)
                    kept += 1
    return nodes_array[:kept], weights_array[:kept], numbers_array[:kept]


def smoothing_matrix(
    double first,
    double step,
    Py_ssize_t rows,
    const double[::1] places,
    const double[::1] weights,
    double width,
    const double[::1] polynomial,
):
    """K((place - u) / width) / phi(place), as [row, place], at u = first + row * step.

    K(x) is exp(-x^2 / 2) times the `polynomial` in x^2, the highest power first. Each row is
    scaled so that it sums to one with the `weights`.
    """
    result = np.zeros((rows, places.shape[0]))
    cdef double[:, ::1] out = result
    cdef double x, value, total
    cdef Py_ssize_t row, k, i
    with nogil:
        for row in range(rows):
            total = 0
            for k in range(places.shape[0]):
                x = (places[k] - first - row * step) / width
                if fabs(x) < BELL_END:
                    value = 0
                    for i in range(polynomial.shape[0]):
                        value = value * (x * x) + polynomial[i]
                    out[row, k] = value * exp(0.5 * (places[k] * places[k] - x * x))
                    total += out[row, k] * weights[k]
            total = 1 / total
            for k in range(places.shape[0]):
                out[row, k] *= total
    return result


def arrange_obligors(
    const double[::1] losses, const Py_ssize_t[::1] rows, Py_ssize_t least_power
):
    """Sort obligors, given in order of row and loss, into the forms that the product takes.

    Returns the position of the first of each kind of equal obligors; the kinds that have at least
    `least_power` obligors; the positions of others that fill bundles of one row; the positions of
    the rest; and the count of each kind.
    """
    cdef Py_ssize_t count = losses.shape[0]
    arrays = np.empty((5, count), np.intp)
    cdef Py_ssize_t[:, ::1] out = arrays
    cdef Py_ssize_t kinds = 0, powers = 0, bundled = 0, singles = 0, waiting = 0
    cdef Py_ssize_t first = 0, last, n
    with nogil:
        while first < count:
            last = first + 1
            while last < count and rows[last] == rows[first] and losses[last] == losses[first]:
                last += 1
            out[0, kinds], out[4, kinds] = first, last - first
            if last - first >= least_power:
                out[1, powers] = kinds
                powers += 1
            else:
                for n in range(first, last):
                    out[2, bundled + waiting] = n
                    waiting += 1
                bundled += waiting - waiting % BUNDLE
                waiting %= BUNDLE
            kinds += 1
            if last == count or rows[last] != rows[first]:
                for n in range(waiting):
                    out[3, singles + n] = out[2, bundled + n]
                singles, waiting = singles + waiting, 0
            first = last
    return (
        arrays[0, :kinds], arrays[1, :powers], arrays[2, :bundled], arrays[3, :singles],
        arrays[4, :kinds],
    )
