# The direct product over obligors with several states, and its adjoint.
# No factor has a modulus above one: see _mixture/states/fixed.py.

from libc.math cimport log

from haarloss._kernels.layout cimport LANES, ROW, Line, Rotor, advance, fill_row, set_rotor


cdef inline void mix_states(
    const double* z, const double* chances, Py_ssize_t stride, Py_ssize_t states, double* out
) noexcept nogil:
    """out = sum over states of chances[state * stride] z[state]. Rows past them are zero."""
    cdef double weights[MOST_STATES]
    cdef Py_ssize_t state
    for state in range(in_fours(states)):
        weights[state] = chances[state * stride] if state < states else 0.0
    weighted_sum(z, weights, in_fours(states), ROW, out)


cdef inline double* zero_rows(double* space, Py_ssize_t states) noexcept nogil:
    """Rows for `mix_states`, on a cache line. `space` has eight numbers to spare."""
    cdef double* z = <double*> ((<size_t> space + 63) & ~(<size_t> 63))
    cdef Py_ssize_t j
    for j in range(in_fours(states) * ROW):
        z[j] = 0
    return z


def multiply_states(
    double[:, :, ::1] values,
    unsigned char[:, ::1] alive,
    double floor,
    tuple points,
    const double[:, :, ::1] chances,
    Py_ssize_t node,
    const double[:, ::1] losses,
    const Py_ssize_t[::1] counts=None,
):
    """Multiply a tile by sum_k chances[n, k, node] exp(-i w losses[n, k]), for each obligor n.

    It stands counts[n] times.
    """
    cdef bint pooled = counts is not None
    cdef Tile tile = as_tile(values, alive, floor)
    cdef Line line = Line(0, points[1], points[2])
    cdef Py_ssize_t states = losses.shape[1], stride = chances.shape[2]
    cdef Rotor rotors[MOST_STATES]
    cdef double space[MOST_STATES * ROW + 8]
    cdef double* z = zero_rows(space, states)
    cdef double factor[ROW]
    cdef double* row
    cdef Py_ssize_t blocks = tile.blocks
    cdef Py_ssize_t n, block, state, k
    with nogil:
        for n in range(losses.shape[0]):
            while blocks and not any_alive(tile.alive + (blocks - 1) * tile.nodes, tile.nodes):
                blocks -= 1
            for state in range(states * (blocks > 0)):
                set_rotor(&rotors[state], line, losses[n, state])
            for block in range(blocks):
                for state in range(states):
                    fill_row(&rotors[state], z + state * ROW)
                    advance(&rotors[state])
                for k in range(tile.nodes):
                    if alive[block, k]:
                        row = &values[block, k, 0]
                        mix_states(z, &chances[n, 0, node + k], stride, states, factor)
                        if pooled:
                            times_power(row, factor, 1.0, counts[n], log(floor))
                        else:
                            times_row(row, factor)
                        if pooled or n % 8 == 7:
                            alive[block, k] = lives(row, floor)


def state_contributions(
    const double[:, :, ::1] values,
    const unsigned char[:, ::1] alive,
    tuple points,
    const double[:, :, ::1] functions,
    const double[:, :, ::1] chances,
    Py_ssize_t node,
    const double[:, ::1] losses,
    double[:, :, ::1] out,
):
    """Add a finished tile's part of E[f(L); obligor n ends in state k] to out[n, k, f]."""
    cdef Line line = Line(0, points[1], points[2])
    cdef Py_ssize_t states = losses.shape[1], stride = chances.shape[2]
    cdef Rotor rotors[MOST_STATES]
    cdef double space[MOST_STATES * ROW + 8]
    cdef double* z = zero_rows(space, states)
    cdef double totals[MOST_STATES * ROW]
    cdef double factor[ROW]
    cdef const double* row
    cdef double re, im, ratio
    cdef Py_ssize_t n, block, state, k, j
    with nogil:
        for n in range(losses.shape[0]):
            for state in range(states):
                set_rotor(&rotors[state], line, losses[n, state])
            for block in range(values.shape[0]):
                for state in range(states):
                    fill_row(&rotors[state], z + state * ROW)
                    advance(&rotors[state])
                for j in range(states * ROW):
                    totals[j] = 0
                for k in range(values.shape[1]):
                    if not alive[block, k]:
                        continue
                    row = &values[block, k, 0]
                    mix_states(z, &chances[n, 0, node + k], stride, states, factor)
                    for j in range(LANES):
                        re, im = factor[j], factor[LANES + j]
                        ratio = 1 / (TINY + re * re + im * im)
                        factor[j] = ratio * (row[j] * re + row[LANES + j] * im)
                        factor[LANES + j] = ratio * (row[LANES + j] * re - row[j] * im)
                    for state in range(states):
                        add_scaled(totals + state * ROW, factor, chances[n, state, node + k], ROW)
                for state in range(states):
                    row_product(totals + state * ROW, z + state * ROW, factor)
                    for j in range(2):
                        out[n, state, j] += real_dot(&functions[block, j, 0], factor)
