"""The passes before and after the FFT of the Fourier-series method, and those over its errors.

`_inversion/fourier.py` has the formula. Here losses are in periods, so that no square overflows:
point j of the contour is s_j = damping + 2 pi i j, and place k of a table is the loss k * spacing.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport M_PI, cos, exp, expm1, fabs, sin

from .sliding cimport sliding_maximum

cdef enum:
    # exp(a + b) = exp(a) exp(b), so a table needs one exponential for so many places.
    GROWTH_BLOCK = 32


def fill_window(double depth, double[::1] out):
    """out[j] = exp(-depth u^8), for u = j / len(out)."""
    cdef double u
    cdef Py_ssize_t j
    with nogil:
        for j in range(out.shape[0]):
            u = <double> j / out.shape[0]
            u *= u
            u *= u
            out[j] = exp(-depth * u * u)


def series_terms(
    const double complex[:, :] values,
    const double[::1] weights,
    double damping,
    double unit,
    double complex[:, ::1] out,
):
    """The terms of the CDF for each row of `values`, then of its integral as far as `out` has rows.

    With d = s, or d = (1 - z) / unit on a lattice, where z = exp(-s unit), these are
    weight M / d and weight M z / d^2.
    """
    cdef Py_ssize_t rows = values.shape[0]
    cdef double twice = 2 * exp(-damping * unit) / unit if unit else 0
    cdef double least = -expm1(-damping * unit) / unit if unit else damping
    cdef double real, imag, sine, norm
    cdef double complex reciprocal, weighted, again
    cdef Py_ssize_t j, row
    with nogil:
        for j in range(out.shape[1]):
            if unit:
                # From the sine of half the angle, so that nothing cancels near zero.
                sine = sin(M_PI * unit * j)
                real = least + twice * sine * sine
                imag = twice * sine * cos(M_PI * unit * j)
            else:
                real = least
                imag = 2 * M_PI * j
            norm = 1 / (real * real + imag * imag)
            reciprocal.real = real * norm
            reciprocal.imag = -imag * norm
            weighted = reciprocal * weights[j]
            for row in range(rows):
                out[row, j] = values[row, j] * weighted
            again = reciprocal - unit
            for row in range(rows, out.shape[0]):
                out[row, j] = out[row - rows, j] * again


cdef void fill_growth(double rate, Py_ssize_t count, double* out) noexcept nogil:
    """out[k] = exp(rate k)."""
    cdef Py_ssize_t block, first, k
    cdef double anchor
    for k in range(min(count, GROWTH_BLOCK)):
        out[k] = exp(rate * k)
    for block in range(1, (count + GROWTH_BLOCK - 1) // GROWTH_BLOCK):
        first = block * GROWTH_BLOCK
        anchor = exp(rate * first)
        for k in range(min(count - first, GROWTH_BLOCK)):
            out[first + k] = anchor * out[k]


def undamp(
    const double[:, :] sums,
    const double[:] mass,
    const double[:] mean,
    double damping,
    double spacing,
    double period,
    double[::1] growth,
    double[:, ::1] out,
):
    """Turn the sums of `series_terms` into the mass above each loss, and into stop-losses.

    `mean` and the stop-losses are in the unit in which `period` is given. Also fills `growth`
    with exp(damping loss).
    """
    cdef Py_ssize_t rows = mass.shape[0], count = out.shape[1]
    cdef double copies = 1 / expm1(damping)
    cdef double total, start, loss
    cdef Py_ssize_t row, k
    with nogil:
        fill_growth(damping * spacing, count, &growth[0])
        for row in range(rows):
            total = mass[row] * (1 + copies)
            for k in range(count):
                out[row, k] = total - sums[row, k] * growth[k]
        for row in range(rows, out.shape[0]):
            total = mass[row - rows] * (1 + copies)
            start = mean[row - rows] / period * (1 + copies) - total * copies
            for k in range(count):
                loss = k * spacing
                out[row, k] = period * (sums[row, k] * growth[k] + (start - total * loss))


cdef double* scratch(Py_ssize_t count) except NULL:
    cdef double* space = <double*> PyMem_Malloc(count * sizeof(double))
    if space == NULL:
        raise MemoryError
    return space


def widest(const double[::1] values, Py_ssize_t radius, double least, double[::1] out):
    """out[k] = the largest of `least` and of the values within `radius` places of k."""
    cdef Py_ssize_t count = out.shape[0], k
    cdef double* space = scratch(count)
    with nogil:
        sliding_maximum(&values[0], count, radius, space, &out[0])
        for k in range(count):
            out[k] = max(out[k], least)
    PyMem_Free(space)


def add_widest_difference(
    const double[::1] values, int order, Py_ssize_t radius, double factor, double[::1] out
):
    """Add to `out` a `factor` times the largest |difference| of `values` within `radius` places.

    The difference is of the `order` 0, 1 or 2. The first starts at its place, and the second is
    centred on it.
    """
    cdef Py_ssize_t count = out.shape[0] - order, k
    cdef double* sizes = scratch(3 * count)
    cdef double* largest = sizes + count
    with nogil:
        if order == 0:
            for k in range(count):
                sizes[k] = fabs(values[k])
        elif order == 1:
            for k in range(count):
                sizes[k] = fabs(values[k + 1] - values[k])
        else:
            for k in range(count):
                sizes[k] = fabs((values[k + 2] - values[k + 1]) - (values[k + 1] - values[k]))
        sliding_maximum(sizes, count, radius, largest + count, largest)
        for k in range(count):
            out[k + order // 2] += factor * largest[k]
    PyMem_Free(sizes)


def add_widest_powers(
    const double[:, :] rows,
    const double[::1] scale,
    const double[::1] orders,
    Py_ssize_t radius,
    double[::1] out,
):
    """Add scale * d ** order for each row, with d the largest |row| / scale within `radius`
    places, or one if that is less."""
    cdef Py_ssize_t count = out.shape[0], row, k
    cdef double* shares = scratch(3 * count)
    cdef double* largest = shares + count
    cdef double power = 0
    with nogil:
        for row in range(rows.shape[0]):
            for k in range(count):
                shares[k] = min(fabs(rows[row, k]) / scale[k], 1.0)
            sliding_maximum(shares, count, radius, largest + count, largest)
            for k in range(count):
                if k == 0 or largest[k] != largest[k - 1]:
                    power = largest[k] ** orders[row]
                out[k] += scale[k] * power
    PyMem_Free(shares)


def resample(const double[::1] values, double stride, double[::1] out):
    """out[k] = `values` at the place k * stride, by linear interpolation; level past their end."""
    cdef Py_ssize_t last = values.shape[0] - 1, k, left
    cdef double place
    with nogil:
        for k in range(out.shape[0]):
            place = min(k * stride, last)
            left = min(<Py_ssize_t> place, last - 1)
            out[k] = values[left] + (place - left) * (values[left + 1] - values[left])


def sums_from_top(const double[::1] losses, const double[::1] masses, double[:, ::1] out):
    """The mass, out[0, n], and the first moment, out[1, n], of the atoms from n on.

    The sums are compensated and start at the top, which keeps the digits of a small tail.
    """
    cdef Py_ssize_t count = losses.shape[0], power, n
    cdef double total, lost, term, following
    with nogil:
        for power in range(2):
            total = lost = out[power, count] = 0
            for n in range(count - 1, -1, -1):
                term = (masses[n] * losses[n] if power else masses[n]) + lost
                following = total + term
                lost = term - (following - total)
                total = out[power, n] = following
