# Array layouts and small helpers that the kernels share. Nothing here needs linking.

from libc.math cimport M_PI, cos, exp, floor, sin

cdef enum:
    # Contour points in a block. A row holds their real parts, then their imaginary parts.
    LANES = 32
    ROW = 64
    # Terms of the series that stands for the small names, and the pairs (i, j) with i <= j.
    TERMS = 16
    PAIRS = 136


cdef struct Line:
    # The points s = damping + 2 pi i (first + j) / period, for j = 0, 1, ...
    double damping
    double period
    Py_ssize_t first


cdef struct Rotor:
    # exp(-s size) at the start of a block, and the rotations that reach every other point.
    double re
    double im
    double block_re
    double block_im
    double near_re[8]
    double near_im[8]
    double far_re[4]
    double far_im[4]


cdef inline double angle(double turns, Py_ssize_t count) noexcept nogil:
    """-2 pi turns count, reduced without the rounding error of so large a product."""
    cdef double coarse = floor(turns * 16777216.0) / 16777216.0
    cdef double whole = (coarse - floor(coarse)) * count
    return -2 * M_PI * ((whole - floor(whole + 0.5)) + (turns - coarse) * count)


cdef inline void set_rotor(Rotor* rotor, Line line, double size) noexcept nogil:
    cdef double turns = size / line.period
    # Beyond exp(-200) a name only removes mass, and its powers would be subnormal.
    cdef double modulus = exp(-line.damping * size) if line.damping * size < 200 else 0.0
    cdef double phase = angle(turns, line.first)
    cdef double re, im
    cdef int j
    rotor.re = modulus * cos(phase)
    rotor.im = modulus * sin(phase)
    phase = angle(turns, LANES)
    rotor.block_re = cos(phase)
    rotor.block_im = sin(phase)
    phase = angle(turns, 1)
    re = cos(phase)
    im = sin(phase)
    rotor.near_re[0] = rotor.far_re[0] = 1
    rotor.near_im[0] = rotor.far_im[0] = 0
    for j in range(7):
        rotor.near_re[j + 1] = rotor.near_re[j] * re - rotor.near_im[j] * im
        rotor.near_im[j + 1] = rotor.near_re[j] * im + rotor.near_im[j] * re
    re, im = (
        rotor.near_re[7] * re - rotor.near_im[7] * im,
        rotor.near_re[7] * im + rotor.near_im[7] * re,
    )
    for j in range(3):
        rotor.far_re[j + 1] = rotor.far_re[j] * re - rotor.far_im[j] * im
        rotor.far_im[j + 1] = rotor.far_re[j] * im + rotor.far_im[j] * re


cdef inline void fill_row(const Rotor* rotor, double* row) noexcept nogil:
    """Write exp(-s size) for the rotor's current block."""
    cdef double re[4]
    cdef double im[4]
    cdef double near_re[8]
    cdef double near_im[8]
    cdef int far, near
    for far in range(4):
        re[far] = rotor.re * rotor.far_re[far] - rotor.im * rotor.far_im[far]
        im[far] = rotor.re * rotor.far_im[far] + rotor.im * rotor.far_re[far]
    for near in range(8):
        near_re[near] = rotor.near_re[near]
        near_im[near] = rotor.near_im[near]
    # The compiler vectorises the outer loop, so that must be the one over neighbouring points.
    for near in range(8):
        for far in range(4):
            row[8 * far + near] = re[far] * near_re[near] - im[far] * near_im[near]
            row[LANES + 8 * far + near] = re[far] * near_im[near] + im[far] * near_re[near]


cdef inline void advance(Rotor* rotor) noexcept nogil:
    rotor.re, rotor.im = (
        rotor.re * rotor.block_re - rotor.im * rotor.block_im,
        rotor.re * rotor.block_im + rotor.im * rotor.block_re,
    )
