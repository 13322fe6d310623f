# The direct product over obligors whose LGD moves with the factor, and its adjoint.
#
# A facility's transform z now differs from node to node, through its mean LGD. A fixed LGD makes
# it a rotation. A beta LGD makes it an entire function of the mean, which is interpolated between
# Chebyshev points by the barycentric formula (Berrut and Trefethen, 2004).

import numpy as np

from haarloss._kernels.memory import aligned_zeros

cimport cython
from libc.math cimport M_PI, cos, fabs, log

from haarloss._kernels.layout cimport LANES, ROW, Line, Rotor, advance, fill_row
from haarloss._kernels.loss_line cimport MOST_BLOCKS, loss_line

cdef enum:
    # The gaps between Chebyshev points double from the one to the other.
    FEWEST_GAPS = 8
    MOST_GAPS = 64
    # The points at the most, rounded up for `weighted_sum`.
    SAMPLES = 68

# An obligor with a lower conditional PD than this changes no factor by a rounding.
cdef double NO_DEFAULT = 1e-18
# The last two Chebyshev coefficients must be below this. The error is then far smaller, and is
# itself the transform of a mixture of beta variables, which undoing the damping does not magnify.
cdef double LAST_COEFFICIENT = 1e-9


cdef struct Facility:
    # It has the mean LGD means[k] at node k. If `tilted`, z is E[X exp(-s L)] / E[X].
    double exposure
    double dispersion
    const double* means
    bint tilted


cdef struct Run:
    # Some nodes of a tile. Node k needs its first reach[k] blocks, and rows are z[k, block, ROW].
    Line line
    Py_ssize_t nodes
    Py_ssize_t blocks
    Py_ssize_t* reach


cdef inline void transform_rows(
    Facility facility, double mean, Line line, Py_ssize_t blocks, double* z
) noexcept nogil:
    """z[block] at one mean LGD."""
    cdef double real[MOST_BLOCKS * LANES]
    cdef double imag[MOST_BLOCKS * LANES]
    cdef Py_ssize_t block, j
    loss_line(
        facility.exposure, mean, facility.dispersion, facility.tilted, line, blocks, real, imag
    )
    for block in range(blocks):
        for j in range(LANES):
            z[block * ROW + j] = real[block * LANES + j]
            z[block * ROW + LANES + j] = imag[block * LANES + j]


cdef void set_rotors(
    Facility facility, Line line, Py_ssize_t first, Py_ssize_t count, Rotor* rotors
) noexcept nogil:
    """For a fixed LGD: `set_rotor` at up to LANES nodes at once."""
    cdef double start[ROW]
    cdef double near[8 * ROW]
    cdef double far[4 * ROW]
    cdef double step = -2 * M_PI / line.period
    cdef double loss
    cdef Rotor* rotor
    cdef Py_ssize_t i, k
    for k in range(LANES):
        loss = facility.exposure * facility.means[first + k] if k < count else 0.0
        start[k], start[LANES + k] = -line.damping * loss, step * line.first * loss
        near[k], near[LANES + k] = 0, step * loss
    exponentiate(start, 1.0)
    exponentiate(near, 1.0)
    # near[i] turns by i + 1 points, and far[i] by 8 (i + 1).
    for i in range(6):
        row_product(near + i * ROW, near, near + (i + 1) * ROW)
    row_product(near + 3 * ROW, near + 3 * ROW, far)
    for i in range(3):
        row_product(far + i * ROW, far, far + (i + 1) * ROW)
    for k in range(count):
        rotor = &rotors[k]
        rotor.re, rotor.im = start[k], start[LANES + k]
        rotor.block_re, rotor.block_im = far[3 * ROW + k], far[3 * ROW + LANES + k]
        rotor.near_re[0] = rotor.far_re[0] = 1
        rotor.near_im[0] = rotor.far_im[0] = 0
        for i in range(7):
            rotor.near_re[i + 1] = near[i * ROW + k]
            rotor.near_im[i + 1] = near[i * ROW + LANES + k]
        for i in range(3):
            rotor.far_re[i + 1] = far[i * ROW + k]
            rotor.far_im[i + 1] = far[i * ROW + LANES + k]


cdef void rotated_rows(Facility facility, Run run, double* z) noexcept nogil:
    """For a fixed LGD."""
    cdef Rotor rotors[LANES]
    cdef Py_ssize_t block, k
    for k in range(run.nodes):
        if k % LANES == 0:
            set_rotors(facility, run.line, k, min(run.nodes - k, <Py_ssize_t> LANES), rotors)
        for block in range(run.reach[k]):
            fill_row(&rotors[k % LANES], z + (k * run.blocks + block) * ROW)
            advance(&rotors[k % LANES])


cdef inline double point_weight(
    Py_ssize_t sample, const Py_ssize_t* ranks, Py_ssize_t gaps
) noexcept nogil:
    """The barycentric weight of a sample at cos(pi ranks[sample] / MOST_GAPS)."""
    cdef Py_ssize_t rank = ranks[sample] * gaps // MOST_GAPS
    return (1 - 2 * (rank & 1)) * (0.5 if rank == 0 or rank == gaps else 1.0)


cdef bint has_converged(
    const double* samples, const Py_ssize_t* ranks, Py_ssize_t gaps, Py_ssize_t blocks
) noexcept nogil:
    """Whether the last two Chebyshev coefficients are negligible at every point."""
    cdef double weights[2][SAMPLES]
    cdef double coefficient[ROW]
    cdef Py_ssize_t which, block, i, j
    for i in range(gaps + 4):
        weights[0][i] = point_weight(i, ranks, gaps) / gaps if i <= gaps else 0.0
        weights[1][i] = 2 * weights[0][i] * cos(M_PI * ranks[min(i, gaps)] / MOST_GAPS)
    for block in range(blocks):
        for which in range(2):
            weighted_sum(
                samples + block * SAMPLES * ROW, weights[which], gaps + 4, ROW, coefficient
            )
            for j in range(ROW):
                if not fabs(coefficient[j]) <= LAST_COEFFICIENT:
                    return False
    return True


cdef bint interpolated_rows(Facility facility, Run run, double* samples, double* z) noexcept nogil:
    """For a beta LGD, unless the nodes are too few to gain by it.

    `samples[block, SAMPLES, ROW]` is scratch, and must hold finite numbers.
    """
    cdef Py_ssize_t ranks[MOST_GAPS + 1]
    cdef double means[MOST_GAPS + 1]
    cdef double signs[MOST_GAPS + 1]
    cdef double weights[SAMPLES]
    cdef double low = 1, high = 0, total, distance
    cdef Py_ssize_t gaps = FEWEST_GAPS // 2, taken = 0, wanted = 0, blocks = 0
    cdef Py_ssize_t rank, block, i, j, k
    for k in range(run.nodes):
        if run.reach[k]:
            low, high = min(low, facility.means[k]), max(high, facility.means[k])
            wanted, blocks = wanted + run.reach[k], max(blocks, run.reach[k])
    while not (taken and has_converged(samples, ranks, gaps, blocks)):
        gaps *= 2
        if gaps > MOST_GAPS or gaps * blocks >= wanted:
            return False
        for rank in range(gaps + 1):
            if gaps > FEWEST_GAPS and rank % 2 == 0:
                continue
            ranks[taken] = rank * MOST_GAPS // gaps
            means[taken] = low + (high - low) * (1 + cos(M_PI * rank / gaps)) / 2
            transform_rows(facility, means[taken], run.line, blocks, z)
            for block in range(blocks):
                for j in range(ROW):
                    samples[(block * SAMPLES + taken) * ROW + j] = z[block * ROW + j]
            taken += 1
    for i in range(taken):
        signs[i] = point_weight(i, ranks, gaps)
    for i in range(taken, gaps + 4):
        weights[i] = 0
    for k in range(run.nodes):
        if not run.reach[k]:
            continue
        total = 0
        for i in range(taken):
            distance = facility.means[k] - means[i]
            # A node that is on a sample takes that sample's value.
            weights[i] = signs[i] / distance if fabs(distance) > 1e-100 else 1e150
            total += weights[i]
        for i in range(taken):
            weights[i] /= total
        for block in range(run.reach[k]):
            weighted_sum(
                samples + block * SAMPLES * ROW, weights, gaps + 4, ROW,
                z + (k * run.blocks + block) * ROW,
            )
    return True


@cython.final
@cython.auto_pickle(False)
cdef class LinkedTile:
    """A tile, and obligors whose facilities have the means lgd[facility, node + k] at its node k.

    Obligor n owns the facilities starts[n] to starts[n + 1]. `table` has the exposure and the
    dispersion of each.
    """

    cdef Tile tile
    cdef Line line
    cdef const double[:, ::1] pd
    cdef const double[:, ::1] table
    cdef const double[:, ::1] lgd
    cdef const Py_ssize_t[::1] starts
    cdef Py_ssize_t[::1] reach
    cdef double[:, ::1] rows
    cdef double[::1] samples
    cdef Py_ssize_t node, width
    cdef object held

    def __init__(self, values, alive, double floor, tuple points, pd, node, starts, table, lgd):
        self.held, self.tile = (values, alive), as_tile(values, alive, floor)
        self.line = Line(points[0], points[1], points[2])
        self.pd, self.node, self.starts, self.table, self.lgd = pd, node, starts, table, lgd
        # Interpolation gains by many nodes at a time. Otherwise a few stay in the cache.
        is_random = bool(table[:, 1].any())
        self.width = self.tile.nodes if is_random else min(self.tile.nodes, <Py_ssize_t> LANES)
        self.reach = np.empty(self.width, np.intp)
        self.rows = aligned_zeros(3, self.width * self.tile.blocks * ROW)
        self.samples = aligned_zeros(1 + is_random * self.tile.blocks * SAMPLES * ROW)

    cdef Facility facility(self, Py_ssize_t f, Py_ssize_t first) noexcept nogil:
        return Facility(self.table[f, 0], self.table[f, 1], &self.lgd[f, self.node + first], False)

    cdef bint is_one_fixed_loss(self, Py_ssize_t n) noexcept nogil:
        return self.starts[n + 1] == self.starts[n] + 1 and self.table[self.starts[n], 1] == 0

    cdef Run run(self, Py_ssize_t n, Py_ssize_t first) noexcept nogil:
        """The nodes from `first` on, with the blocks that obligor n can change at each."""
        cdef Tile tile = self.tile
        cdef Run run = Run(self.line, 0, tile.blocks, &self.reach[0])
        cdef Py_ssize_t k, blocks
        for k in range(min(self.width, tile.nodes - first)):
            blocks = tile.blocks * (self.pd[n, self.node + first + k] >= NO_DEFAULT)
            while blocks and not tile.alive[(blocks - 1) * tile.nodes + first + k]:
                blocks -= 1
            run.reach[k] = blocks
            if blocks:
                run.nodes = k + 1
        return run

    cdef void fill(
        self, Py_ssize_t n, Py_ssize_t marked, Py_ssize_t first, Run run, double* z
    ) noexcept nogil:
        """The product over obligor n's facilities, with the `marked` one tilted."""
        cdef Facility facility
        cdef double* own
        cdef Py_ssize_t f, k, at
        for f in range(self.starts[n], self.starts[n + 1]):
            facility = self.facility(f, first)
            facility.tilted = f == marked
            own = z if f == self.starts[n] else &self.rows[2, 0]
            if facility.dispersion == 0:
                rotated_rows(facility, run, own)
            elif not interpolated_rows(facility, run, &self.samples[0], own):
                for k in range(run.nodes):
                    if run.reach[k]:
                        transform_rows(
                            facility, facility.means[k], run.line, run.reach[k],
                            own + k * run.blocks * ROW,
                        )
            for k in range(run.nodes * (own != z)):
                for at in range(k * run.blocks, k * run.blocks + run.reach[k]):
                    times_row(z + at * ROW, own + at * ROW)

    def multiply(self, const Py_ssize_t[::1] counts=None):
        """Multiply the tile by the obligors' factors. Obligor n stands counts[n] times."""
        cdef bint pooled = counts is not None
        cdef Tile tile = self.tile
        cdef double* z = &self.rows[0, 0]
        cdef Rotor rotors[LANES]
        cdef double turned[ROW]
        cdef double* row
        cdef const double* own
        cdef double pd
        cdef bint is_rotation
        cdef Run run
        cdef Py_ssize_t part, first, n, k, block, at
        with nogil:
            for part in range((tile.nodes + self.width - 1) // self.width):
                first = part * self.width
                for n in range(self.pd.shape[0]):
                    run = self.run(n, first)
                    # One fixed loss is turned as it is used, which keeps it out of memory.
                    is_rotation = self.width <= LANES and self.is_one_fixed_loss(n)
                    if not is_rotation:
                        self.fill(n, -1, first, run, z)
                    elif run.nodes:
                        set_rotors(
                            self.facility(self.starts[n], first), self.line, 0, run.nodes, rotors
                        )
                    for k in range(run.nodes):
                        pd = self.pd[n, self.node + first + k]
                        for block in range(run.reach[k]):
                            at = block * tile.nodes + first + k
                            row, own = tile.values + at * ROW, z + (k * run.blocks + block) * ROW
                            if is_rotation:
                                fill_row(&rotors[k], turned)
                                advance(&rotors[k])
                                own = turned
                            if not tile.alive[at]:
                                continue
                            if pooled:
                                times_power(row, own, pd, counts[n], log(tile.floor))
                            else:
                                times_one(row, own, pd)
                            if pooled or n % 4 == 3:
                                tile.alive[at] = lives(row, tile.floor)

    def add_contributions(self, const double[:, :, ::1] functions, double[:, ::1] out):
        """Add the finished tile's part of E[L_facility f(L)] to out[facility, f]."""
        cdef Tile tile = self.tile
        cdef double* z = &self.rows[0, 0]
        cdef double* slope = z
        cdef Run run
        cdef Py_ssize_t part, first, n, f, k, node, block, at, own
        with nogil:
            for part in range((tile.nodes + self.width - 1) // self.width):
                first = part * self.width
                for n in range(self.pd.shape[0]):
                    run = self.run(n, first)
                    self.fill(n, -1, first, run, z)
                    for f in range(self.starts[n], self.starts[n + 1]):
                        # A fixed loss is its own tilt.
                        slope = &self.rows[1, 0] if self.table[f, 1] > 0 else z
                        if slope != z:
                            self.fill(n, f, first, run, slope)
                        for k in range(run.nodes):
                            node = self.node + first + k
                            for block in range(run.reach[k]):
                                at = block * tile.nodes + first + k
                                own = (k * run.blocks + block) * ROW
                                add_share(
                                    Tile(tile.values + at * ROW, tile.alive + at, 1, 1, 0), 0,
                                    z + own, slope + own, &self.pd[n, node],
                                    &functions[block, 0, 0], self.table[f, 0] * self.lgd[f, node],
                                    &out[f, 0],
                                )
