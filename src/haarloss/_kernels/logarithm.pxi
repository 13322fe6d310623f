# The series of log(1 + r z), spread over the grids of nufft.pxi: see _mixture/product/logarithm.py.

from libc.math cimport exp, fabs

cdef enum:
    # The most nodes in one call.
    BATCH = 32


def spread_logarithms(
    const double[::1] losses,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] counts,
    const double[:, ::1] odds,
    const double[::1] least,
    double damping,
    double period,
    const double[:, ::1] tap_table,
    double[:, ::1] grids,
):
    """For each n and k >= 1, spread -counts[n] (-r)^k / k at k losses[n] over grids[node].

    r is odds[rows[n], node] exp(-damping losses[n]), and must be below one. A node's series ends
    at its first term that is not above least[node].
    """
    cdef Py_ssize_t nodes = grids.shape[0], length = grids.shape[1] - TAPS
    cdef const double* table = table_or_null(tap_table)
    cdef double taps[TAPS]
    # For the nodes whose series has not ended: the node, -r, and k times the next term.
    cdef Py_ssize_t node[BATCH]
    cdef double ratio[BATCH]
    cdef double power[BATCH]
    cdef double decay, periods, inverse, term
    cdef Py_ssize_t n, k, i, live, kept, first
    if nodes > BATCH:
        raise ValueError("too many nodes in one call")
    with nogil:
        for n in range(losses.shape[0]):
            decay = exp(-damping * losses[n])
            periods = losses[n] / period
            for i in range(nodes):
                node[i] = i
                ratio[i] = -odds[rows[n], i] * decay
                power[i] = -ratio[i] * counts[n]
            live, k = nodes, 0
            while live:
                k += 1
                inverse = 1.0 / k
                first = locate(k * periods, length, table, taps)
                kept = 0
                for i in range(live):
                    term = power[i] * inverse
                    if fabs(term) > least[node[i]]:
                        add_taps(&grids[node[i], first], table, taps, term)
                        node[kept] = node[i]
                        power[kept] = power[i] * ratio[i]
                        ratio[kept] = ratio[i]
                        kept += 1
                live = kept
