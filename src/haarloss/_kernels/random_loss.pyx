"""Transforms of the loss on default of names that have a beta-distributed LGD."""

from haarloss._kernels.layout cimport LANES, Line
from haarloss._kernels.loss_line cimport MOST_BLOCKS, loss_line

# Where one part's transform is exactly zero, so is its name's. This turns that 0 / 0 into 0.
cdef double TINY = 1e-290


def tabulate(
    const Py_ssize_t[::1] starts,
    const double[:, ::1] parts,
    tuple points,
    double[:, :, ::1] table,
    double[:, :, ::1] slopes,
):
    """table[block, name] = E[exp(-s L)], and slopes[block, part] = E[L_part exp(-s L)] if given."""
    cdef Line line = Line(points[0], points[1], points[2])
    cdef Py_ssize_t blocks = table.shape[0]
    cdef bint sloped = slopes is not None
    cdef double real[MOST_BLOCKS * LANES]
    cdef double imag[MOST_BLOCKS * LANES]
    cdef double re, im, scale
    cdef double* z
    cdef double* own
    cdef Py_ssize_t name, part, block, j
    if blocks > MOST_BLOCKS:
        raise ValueError("too many blocks in one table")
    with nogil:
        for name in range(starts.shape[0] - 1):
            for part in range(starts[name], starts[name + 1]):
                loss_line(
                    parts[0, part], parts[1, part], parts[2, part], False, line, blocks, real, imag
                )
                for block in range(blocks):
                    z = &table[block, name, 0]
                    for j in range(LANES):
                        re, im = real[block * LANES + j], imag[block * LANES + j]
                        if sloped:
                            slopes[block, part, j], slopes[block, part, LANES + j] = re, im
                        if part > starts[name]:
                            re, im = re * z[j] - im * z[LANES + j], re * z[LANES + j] + im * z[j]
                        z[j], z[LANES + j] = re, im
            if not sloped:
                continue
            for part in range(starts[name], starts[name + 1]):
                loss_line(
                    parts[0, part], parts[1, part], parts[2, part], True, line, blocks, real, imag
                )
                for block in range(blocks):
                    z, own = &table[block, name, 0], &slopes[block, part, 0]
                    for j in range(LANES):
                        # The name's other parts are its whole transform over this part's.
                        scale = parts[0, part] * parts[1, part]
                        re, im = scale, 0
                        if starts[name + 1] - starts[name] > 1:
                            scale /= TINY + own[j] * own[j] + own[LANES + j] * own[LANES + j]
                            re = (z[j] * own[j] + z[LANES + j] * own[LANES + j]) * scale
                            im = (z[LANES + j] * own[j] - z[j] * own[LANES + j]) * scale
                        own[j] = re * real[block * LANES + j] - im * imag[block * LANES + j]
                        own[LANES + j] = re * imag[block * LANES + j] + im * real[block * LANES + j]
