"""Numbers the distinct rows of a table of characters in one pass, where a sort would take many."""

import numpy as np

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcmp

# 2^64 over the golden ratio, whose multiples spread evenly over the high bits.
cdef uint64_t SPREAD = 0x9E3779B97F4A7C15ULL

cdef enum:
    # The most distinct rows, and the bits of a hash table that is at most a quarter full.
    MOST_ROWS = 1024
    SLOT_BITS = 12


def number_rows(const uint32_t[:, ::1] rows, Py_ssize_t[::1] codes):
    """Write each row's number to `codes`, and return the first row that has each number.

    Returns None as soon as there are more than MOST_ROWS.
    """
    cdef Py_ssize_t width = rows.shape[1]
    cdef Py_ssize_t[::1] slots = np.full(1 << SLOT_BITS, -1, np.intp)
    first_rows = np.empty(MOST_ROWS, np.intp)
    cdef Py_ssize_t[::1] first = first_rows
    cdef Py_ssize_t found = 0
    cdef Py_ssize_t n, i, slot
    cdef uint64_t state
    with nogil:
        for n in range(rows.shape[0]):
            state = 0
            for i in range(width):
                state = (state + rows[n, i]) * SPREAD
            slot = state >> (64 - SLOT_BITS)
            while slots[slot] >= 0 and memcmp(&rows[n, 0], &rows[first[slots[slot]], 0], 4 * width):
                slot = (slot + 1) % (1 << SLOT_BITS)
            if slots[slot] < 0:
                if found == MOST_ROWS:
                    found = -1
                    break
                slots[slot] = found
                first[found] = n
                found += 1
            codes[n] = slots[slot]
    return None if found < 0 else first_rows[:found]
