"""Single passes over obligors that end in one of several states. See _mixture/states/book.py.

Obligor n loses sizes[n] * totals[codes[n], state], and is a pool of counts[n] if those are given.
"""

import numpy as np

from libc.math cimport exp, fabs, log

# A product stays above exp(-this), which is far from underflow.
cdef double MOST_DEPTH = 600.0


def from_base(
    const double[:, :] losses,
    const Py_ssize_t[:] grades,
    const Py_ssize_t[::1] base,
    const double[:, ::1] chances,
):
    """Each row's loss in its base state, its moves from there, and their least and greatest.

    A state with no chance brings no move.
    """
    cdef Py_ssize_t rows = losses.shape[0], states = losses.shape[1]
    arrays = np.empty(rows), np.empty((rows, states)), np.empty(rows), np.empty(rows)
    cdef double[::1] at_base = arrays[0], least = arrays[2], greatest = arrays[3]
    cdef double[:, ::1] moves = arrays[1]
    cdef double origin, move, low, high
    cdef Py_ssize_t n, state
    with nogil:
        for n in range(rows):
            origin, low, high = losses[n, base[grades[n]]], 0, 0
            for state in range(states):
                move = losses[n, state] - origin if chances[grades[n], state] > 0 else 0.0
                moves[n, state], low, high = move, min(low, move), max(high, move)
            at_base[n], least[n], greatest[n] = origin, low, high
    return arrays


def greatest_sizes(
    const Py_ssize_t[::1] codes, const double[::1] sizes, double cut, Py_ssize_t shapes
):
    """The greatest modulus of a size up to `cut`, for each shape."""
    found = np.zeros(shapes)
    cdef double[::1] greatest = found
    cdef double size
    cdef Py_ssize_t n
    with nogil:
        for n in range(sizes.shape[0]):
            size = fabs(sizes[n])
            if greatest[codes[n]] < size <= cut:
                greatest[codes[n]] = size
    return found


def sum_steps(
    const double[:, ::1] totals,
    const Py_ssize_t[::1] codes,
    const double[::1] sizes,
    const Py_ssize_t[::1] counts,
    const Py_ssize_t[::1] kinds,
    const Py_ssize_t[::1] base,
    double split,
    double unit,
):
    """`StateLosses.bulk` for fixed losses, as [row, sum], in this `unit`."""
    cdef Py_ssize_t steps = totals.shape[1] - 1
    found = np.zeros((2 * base.shape[0] * steps, 3))
    cdef double[:, ::1] bulk = found
    cdef bint pooled = counts is not None
    cdef double inverse = 1 / unit
    cdef double size, count, side, rise, middle
    cdef Py_ssize_t n, shape, kind, step, row
    with nogil:
        for n in range(sizes.shape[0]):
            if fabs(sizes[n]) > split:
                continue
            shape, size, count = codes[n], sizes[n] * inverse, counts[n] if pooled else 1
            kind = kinds[shape]
            for step in range(steps):
                side = 1 - 2 * (step < base[kind])
                rise = (totals[shape, step + 1] - totals[shape, step]) * size * side
                middle = (totals[shape, step + 1] + totals[shape, step]) * size
                row = 2 * (kind * steps + step) + (rise < 0)
                bulk[row, 0] += count * fabs(rise)
                bulk[row, 1] += count * rise * rise
                bulk[row, 2] += count * rise * middle
    return found


def state_losses(
    const double[:, ::1] totals,
    const Py_ssize_t[::1] codes,
    const double[::1] sizes,
    const Py_ssize_t[::1] kinds,
    bint with_owners,
):
    """For each state with a loss: its modulus, kind * states + state, and its obligor if wanted."""
    cdef Py_ssize_t states = totals.shape[1]
    # The base state has none. One more place lets the loop write before it knows.
    cdef Py_ssize_t room = sizes.shape[0] * (states - 1) + 1
    arrays = np.empty(room), np.empty(room, np.intp), np.empty(room * with_owners, np.intp)
    cdef double[::1] losses = arrays[0]
    cdef Py_ssize_t[::1] rows = arrays[1], owners = arrays[2]
    cdef double loss
    cdef Py_ssize_t found = 0, n, state
    with nogil:
        for n in range(sizes.shape[0]):
            for state in range(states):
                loss = fabs(totals[codes[n], state] * sizes[n])
                losses[found], rows[found] = loss, kinds[codes[n]] * states + state
                if with_owners:
                    owners[found] = n
                found += loss > 0 and found + 1 < room
    return arrays[0][:found], arrays[1][:found], arrays[2][:found]


def tilt(
    const double[:, :, ::1] chances,
    const Py_ssize_t[::1] kinds,
    const double[:, ::1] losses,
    const Py_ssize_t[::1] counts,
    double damping,
):
    """The tilted chances [n, state, node], the means [n, node], and the log of the whole scale.

    Obligor n has the `chances[kinds[n], state, node]` of its `losses[n, state]`. Its scale is
    E exp(-damping loss). A logarithm is taken only when the product of the scales could underflow.
    """
    cdef Py_ssize_t names = losses.shape[0], states = losses.shape[1], nodes = chances.shape[2]
    arrays = np.empty((names, states, nodes)), np.zeros((names, nodes)), np.zeros(nodes)
    cdef double[:, :, ::1] tilted = arrays[0]
    cdef double[:, ::1] means = arrays[1]
    cdef double[::1] logs = arrays[2], product = np.ones(nodes), scale = np.empty(nodes)
    cdef bint pooled = counts is not None
    cdef const double* own
    cdef double least, greatest, loss, factor, count, shift = 0, depth = 0
    cdef Py_ssize_t n, state, k
    with nogil:
        for n in range(names):
            least = greatest = losses[n, 0]
            for state in range(states):
                least, greatest = min(least, losses[n, state]), max(greatest, losses[n, state])
            for k in range(nodes):
                scale[k] = 1e-300
            for state in range(states):
                own, loss = &chances[kinds[n], state, 0], losses[n, state]
                factor = exp(-damping * (loss - least))
                for k in range(nodes):
                    tilted[n, state, k] = factor * own[k]
                    scale[k] += factor * own[k]
                    means[n, k] += loss * own[k]
            count = counts[n] if pooled else 1
            shift -= count * damping * least
            depth += damping * (greatest - least)
            if count > 1 or depth > MOST_DEPTH:
                for k in range(nodes):
                    logs[k] += log(product[k]) + count * log(scale[k])
                    product[k] = 1
                depth = 0
            else:
                for k in range(nodes):
                    product[k] *= scale[k]
            for k in range(nodes):
                scale[k] = 1 / scale[k]
            for state in range(states):
                for k in range(nodes):
                    tilted[n, state, k] *= scale[k]
        for k in range(nodes):
            logs[k] += log(product[k]) + shift
    return arrays
