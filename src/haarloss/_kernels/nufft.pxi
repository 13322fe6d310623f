# Spreading losses over a periodic grid, and reading a grid at them: see _inversion/nufft.py.
#
# A row of a grid holds one period and then TAPS spare entries. A loss that lies j + 1/2 + offset
# steps into the period touches the TAPS entries from j on. Their weights are the polynomials in
# `tap_table` at that offset. Without a table, every loss lies on an entry and touches no other.

from libc.math cimport exp, floor

cdef enum:
    TAPS = 32
    HALF_TAPS = 16
    TAP_TERMS = 17


cdef inline const double* table_or_null(const double[:, ::1] tap_table) noexcept:
    if tap_table is None:
        return NULL
    return &tap_table[0, 0]


cdef inline Py_ssize_t locate(
    double periods, Py_ssize_t length, const double* table, double* taps
) noexcept nogil:
    """The first entry that a loss of so many periods touches. With a table, fills `taps`."""
    cdef double place = (periods - floor(periods)) * length
    cdef Py_ssize_t first = <Py_ssize_t> place
    cdef double offset = place - first - 0.5
    cdef double square = offset * offset
    cdef double even[HALF_TAPS]
    cdef double odd[HALF_TAPS]
    cdef int term, j
    if table == NULL:
        return <Py_ssize_t> (place + 0.5)
    # The density is symmetric, so two taps share the even and the odd terms of one polynomial.
    for j in range(HALF_TAPS):
        even[j] = table[j]
        odd[j] = 0
    for term in range(1, TAP_TERMS, 2):
        for j in range(HALF_TAPS):
            odd[j] = odd[j] * square + table[term * TAPS + j]
            even[j] = even[j] * square + table[(term + 1) * TAPS + j]
    for j in range(HALF_TAPS):
        taps[j] = even[j] + offset * odd[j]
    for j in range(HALF_TAPS):
        taps[TAPS - 1 - j] = even[j] - offset * odd[j]
    return first


cdef inline void add_taps(
    double* entries, const double* table, const double* taps, double amount
) noexcept nogil:
    cdef int j
    if table == NULL:
        entries[0] += amount
        return
    for j in range(TAPS):
        entries[j] += amount * taps[j]


cdef inline double read_taps(
    const double* entries, const double* table, const double* taps
) noexcept nogil:
    # Eight partial sums, which the compiler may keep in vector registers.
    cdef double part[8]
    cdef int i, j
    if table == NULL:
        return entries[0]
    for j in range(8):
        part[j] = entries[j] * taps[j]
    for i in range(1, TAPS // 8):
        for j in range(8):
            part[j] += entries[8 * i + j] * taps[8 * i + j]
    return ((part[0] + part[4]) + (part[1] + part[5])) + ((part[2] + part[6]) + (part[3] + part[7]))


def spread_losses(
    const double[::1] losses,
    const double[:, ::1] amounts,
    double damping,
    double period,
    const double[:, ::1] tap_table,
    double[:, ::1] grids,
):
    """Add amounts[row, n] exp(-damping losses[n]) to grids[row], around losses[n]."""
    cdef Py_ssize_t length = grids.shape[1] - TAPS
    cdef const double* table = table_or_null(tap_table)
    cdef double taps[TAPS]
    cdef double decay
    cdef Py_ssize_t n, row, first
    with nogil:
        for n in range(losses.shape[0]):
            decay = exp(-damping * losses[n])
            first = locate(losses[n] / period, length, table, taps)
            for row in range(grids.shape[0]):
                if amounts[row, n] != 0:
                    add_taps(&grids[row, first], table, taps, amounts[row, n] * decay)


def interpolate_losses(
    const double[::1] losses,
    const double[:, ::1] grids,
    double damping,
    double period,
    const double[:, ::1] tap_table,
    double[:, ::1] values,
):
    """The adjoint of `spread_losses`: set values[row, n] from grids[row] around losses[n]."""
    cdef Py_ssize_t length = grids.shape[1] - TAPS
    cdef const double* table = table_or_null(tap_table)
    cdef double taps[TAPS]
    cdef double decay
    cdef Py_ssize_t n, row, first
    with nogil:
        for n in range(TAPS):
            taps[n] = 0
        for n in range(losses.shape[0]):
            decay = exp(-damping * losses[n])
            first = locate(losses[n] / period, length, table, taps)
            for row in range(grids.shape[0]):
                values[row, n] = decay * read_taps(&grids[row, first], table, taps)
