# The direct product over obligors with several states, or with an LGD that moves with the factor,
# and its adjoint. No factor has a modulus above one: see _mixture/states/fixed.py.

from haarloss._kernels.layout cimport LANES, ROW, Line, Rotor, advance, fill_row, set_rotor
from haarloss._kernels.loss_line cimport MOST_BLOCKS, loss_line

# An obligor with a lower conditional PD than this changes no factor by a rounding.
cdef double NO_DEFAULT = 1e-18


cdef inline void mix_states(
    const double* z, const double* chances, Py_ssize_t stride, Py_ssize_t states, double* out
) noexcept nogil:
    """out = sum over states of chances[state * stride] z[state]."""
    cdef double value[LANES]
    cdef double chance
    cdef Py_ssize_t half, state, j
    for half in range(2):
        for j in range(LANES):
            value[j] = 0
        for state in range(states):
            chance = chances[state * stride]
            for j in range(LANES):
                value[j] += chance * z[state * ROW + half * LANES + j]
        store_lanes(out + half * LANES, value, LANES)


def multiply_states(
    double[:, :, ::1] values,
    unsigned char[:, ::1] alive,
    double floor,
    tuple points,
    const double[:, :, ::1] chances,
    Py_ssize_t node,
    const double[:, ::1] losses,
):
    """Multiply a tile by sum_k chances[n, k, node] exp(-i w losses[n, k]), for each obligor n."""
    cdef Tile tile = as_tile(values, alive, floor)
    cdef Line line = Line(0, points[1], points[2])
    cdef Py_ssize_t states = losses.shape[1], stride = chances.shape[2]
    cdef Rotor rotors[MOST_STATES]
    cdef double z[MOST_STATES * ROW]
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
                        times_row(row, factor)
                        if n % 8 == 7:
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
    cdef double z[MOST_STATES * ROW]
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


cdef inline Py_ssize_t live_blocks(Tile tile, Py_ssize_t node) noexcept nogil:
    cdef Py_ssize_t blocks = tile.blocks
    while blocks and not tile.alive[(blocks - 1) * tile.nodes + node]:
        blocks -= 1
    return blocks


cdef void linked_rows(
    const double* table, const double* lgd, Py_ssize_t stride, Py_ssize_t count, Py_ssize_t marked,
    Line line, Py_ssize_t blocks, double* z,
) noexcept nogil:
    """z[block] = E[exp(-s L)] of `count` facilities, tilted by the `marked` one if there is one.

    Facility f has the exposure table[2 f], the dispersion table[2 f + 1] and the mean LGD
    lgd[f * stride].
    """
    cdef double real[MOST_BLOCKS * LANES]
    cdef double imag[MOST_BLOCKS * LANES]
    cdef double own[ROW]
    cdef double* row
    cdef Py_ssize_t f, block
    for f in range(count):
        loss_line(
            table[2 * f], lgd[f * stride], table[2 * f + 1], f == marked, line, blocks, real, imag
        )
        for block in range(blocks):
            row = &own[0] if f else z + block * ROW
            store_lanes(row, real + block * LANES, LANES)
            store_lanes(row + LANES, imag + block * LANES, LANES)
            if f:
                times_row(z + block * ROW, own)


def multiply_linked(
    double[:, :, ::1] values,
    unsigned char[:, ::1] alive,
    double floor,
    tuple points,
    const double[:, ::1] pd,
    Py_ssize_t node,
    const Py_ssize_t[::1] starts,
    const double[:, ::1] table,
    const double[:, ::1] lgd,
):
    """Multiply a tile by the factors of obligors whose facilities have the means lgd[f, node].

    Obligor n owns the facilities starts[n] to starts[n + 1], each with a row of `table`.
    """
    cdef Tile tile = as_tile(values, alive, floor)
    cdef Line line = Line(points[0], points[1], points[2])
    cdef double z[MOST_BLOCKS * ROW]
    cdef double* row
    cdef Py_ssize_t k, n, first, block, blocks
    with nogil:
        for k in range(tile.nodes):
            for n in range(pd.shape[0]):
                blocks, first = live_blocks(tile, k), starts[n]
                if not blocks or pd[n, node + k] < NO_DEFAULT:
                    continue
                linked_rows(
                    &table[first, 0], &lgd[first, node + k], lgd.shape[1], starts[n + 1] - first,
                    -1, line, blocks, z,
                )
                for block in range(blocks):
                    if alive[block, k]:
                        row = &values[block, k, 0]
                        times_one(row, z + block * ROW, pd[n, node + k])
                        alive[block, k] = lives(row, floor)


def linked_contributions(
    double[:, :, ::1] values,
    unsigned char[:, ::1] alive,
    tuple points,
    const double[:, :, ::1] functions,
    const double[:, ::1] pd,
    Py_ssize_t node,
    const Py_ssize_t[::1] starts,
    const double[:, ::1] table,
    const double[:, ::1] lgd,
    double[:, ::1] out,
):
    """Add a finished tile's part of E[L_facility f(L)] to out[facility, f]."""
    cdef Tile tile = as_tile(values, alive, 0)
    cdef Line line = Line(points[0], points[1], points[2])
    cdef double z[MOST_BLOCKS * ROW]
    cdef double slope[MOST_BLOCKS * ROW]
    cdef const double* means
    cdef Py_ssize_t k, n, first, count, f, block, blocks
    with nogil:
        for k in range(tile.nodes):
            blocks = live_blocks(tile, k)
            for n in range(pd.shape[0] * (blocks > 0)):
                if pd[n, node + k] < NO_DEFAULT:
                    continue
                first, count = starts[n], starts[n + 1] - starts[n]
                means = &lgd[first, node + k]
                linked_rows(&table[first, 0], means, lgd.shape[1], count, -1, line, blocks, z)
                for f in range(count):
                    linked_rows(
                        &table[first, 0], means, lgd.shape[1], count, f, line, blocks, slope
                    )
                    for block in range(blocks):
                        add_share(
                            Tile(&values[block, k, 0], &alive[block, k], 1, 1, 0), 0,
                            z + block * ROW, slope + block * ROW, &pd[n, node + k],
                            &functions[block, 0, 0], table[first + f, 0] * means[f * lgd.shape[1]],
                            &out[first + f, 0],
                        )
