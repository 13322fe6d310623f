# Contributions: the product kernel run backwards.
#
# E[L_n exp(-sL) | y] = M(s | y) p (-dz_n/ds) / (1 - p + p z_n). Two linear functionals of it are
# taken at once, each Re sum_s a(s) E[L_n exp(-sL)], with a in probes[block, 2, ROW].

from haarloss._kernels.layout cimport (
    LANES, ROW, TERMS, Line, Rotor, advance, fill_row, set_rotor
)

# Where a factor is exactly zero, so is M. This turns that 0 / 0 into 0.
cdef double TINY = 1e-290


cdef inline double real_dot(const double* a, const double* b) noexcept nogil:
    """Re sum a b over one row."""
    cdef double part[8]
    cdef int i, j
    for j in range(8):
        part[j] = 0
    for i in range(LANES // 8):
        for j in range(8):
            part[j] += a[8 * i + j] * b[8 * i + j] - a[LANES + 8 * i + j] * b[LANES + 8 * i + j]
    return ((part[0] + part[4]) + (part[1] + part[5])) + ((part[2] + part[6]) + (part[3] + part[7]))


cdef inline void row_product(const double* a, const double* b, double* out) noexcept nogil:
    cdef int j
    for j in range(LANES):
        out[j] = a[j] * b[j] - a[LANES + j] * b[LANES + j]
        out[LANES + j] = a[j] * b[LANES + j] + a[LANES + j] * b[j]


cdef void add_share(
    Tile tile, Py_ssize_t block, const double* z, const double* slope, const double* pd,
    const double* probes, double scale, double* share,
) noexcept nogil:
    """Add one block's part of both functionals for one name, whose -dz/ds is scale * slope."""
    cdef double total[ROW]
    cdef double weighted[ROW]
    cdef const double* row
    cdef double p, q, re, im, ratio
    cdef Py_ssize_t k
    cdef int j
    for j in range(ROW):
        total[j] = 0
    for k in range(tile.nodes):
        if not tile.alive[block * tile.nodes + k]:
            continue
        row = tile.values + (block * tile.nodes + k) * ROW
        p = pd[k]
        q = 1 - p
        for j in range(LANES):
            re, im = q + p * z[j], p * z[LANES + j]
            ratio = p / (TINY + re * re + im * im)
            total[j] += ratio * (row[j] * re + row[LANES + j] * im)
            total[LANES + j] += ratio * (row[LANES + j] * re - row[j] * im)
    row_product(total, slope, weighted)
    share[0] += scale * real_dot(probes, weighted)
    share[1] += scale * real_dot(probes + ROW, weighted)


def fixed_contributions(
    double[:, :, ::1] values,
    unsigned char[:, ::1] alive,
    tuple points,
    const double[:, :, ::1] probes,
    const double[:, ::1] pd,
    Py_ssize_t node,
    const double[::1] sizes,
    const Py_ssize_t[::1] rows,
    double[:, ::1] shares,
):
    """Add a finished tile's part of both functionals to shares[name, 2], for fixed losses."""
    cdef Tile tile = as_tile(values, alive, 0)
    cdef Line line = Line(points[0], points[1], points[2])
    cdef Rotor rotor
    cdef double z[ROW]
    cdef Py_ssize_t n, block
    with nogil:
        if any_alive(tile.alive, tile.blocks * tile.nodes):
            for n in range(sizes.shape[0]):
                set_rotor(&rotor, line, sizes[n])
                for block in range(tile.blocks):
                    if any_alive(tile.alive + block * tile.nodes, tile.nodes):
                        fill_row(&rotor, z)
                        add_share(
                            tile, block, z, z, &pd[rows[n], node], &probes[block, 0, 0],
                            sizes[n], &shares[n, 0],
                        )
                    advance(&rotor)


def tabulated_contributions(
    double[:, :, ::1] values,
    unsigned char[:, ::1] alive,
    const double[:, :, ::1] table,
    const double[:, :, ::1] slopes,
    const Py_ssize_t[::1] owners,
    const double[:, :, ::1] probes,
    const double[:, ::1] pd,
    Py_ssize_t node,
    const Py_ssize_t[::1] rows,
    double[:, ::1] shares,
):
    """As `fixed_contributions`, for parts: slopes[block, part] is E[L_part exp(-s L_owner)]."""
    cdef Tile tile = as_tile(values, alive, 0)
    cdef Py_ssize_t part, block
    with nogil:
        for block in range(tile.blocks):
            for part in range(owners.shape[0]):
                add_share(
                    tile, block, &table[block, owners[part], 0], &slopes[block, part, 0],
                    &pd[rows[owners[part]], node], &probes[block, 0, 0], 1, &shares[part, 0],
                )


def series_moments(
    const double[:, :, ::1] values,
    const unsigned char[:, ::1] alive,
    tuple points,
    const double[:, :, ::1] probes,
    double cut,
    double[:, :, ::1] moments,
):
    """Add Re sum_s a(s) M(s | y_k) t^j to moments[k, functional, j], for j < TERMS."""
    cdef Line line = Line(points[0], points[1], points[2])
    cdef double powers[TERMS * ROW]
    cdef double weighted[2][TERMS][ROW]
    cdef Py_ssize_t block, k, f, j
    with nogil:
        for block in range(values.shape[0]):
            fill_powers(powers, line, block, cut)
            for f in range(2):
                for j in range(ROW):
                    weighted[f][0][j] = probes[block, f, j]
                for j in range(1, TERMS):
                    row_product(&probes[block, f, 0], powers + (j - 1) * ROW, weighted[f][j])
            for k in range(values.shape[1]):
                if alive[block, k]:
                    for f in range(2):
                        for j in range(TERMS):
                            moments[k, f, j] += real_dot(weighted[f][j], &values[block, k, 0])
