# cython: autotestdict=False
"""Lines of CSV, with each number as `repr` writes it: the shortest text that reads back as it.

The digits come from the Schubfach method (Giulietti, "The Schubfach way to render doubles").
A double c 2^q stands for the reals that round to it. Let 10^k be the greatest power of ten that is
no wider than that interval. It then holds at most one multiple of 10^(k+1), which is the answer if
it is there, and otherwise one or both of the multiples of 10^k that are next to the double.
"""

from libc.math cimport isinf, isnan, signbit
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memchr, memcpy, memset

import numpy as np

cdef enum:
    FRACTION_BITS = 52
    # q is the stored exponent less this.
    EXPONENT_BIAS = 1075
    # The range of -k over all doubles.
    LEAST_POWER = -292
    MOST_POWER = 324
    # With its comma: -2.2250738585072014e-308, or the number of a row and a line break.
    CELL_ROOM = 25
    # `repr` has no exponent while the decimal point is within these places of the first digit.
    LEAST_POINT = -3
    MOST_POINT = 16

cdef struct Wide:
    uint64_t high
    uint64_t low

cdef struct Decimal:
    uint64_t digits
    int exponent

# The leading 128 bits of each power of ten, rounded up, and the floor of its logarithm to base 2.
cdef Wide[MOST_POWER - LEAST_POWER + 1] POWERS
cdef int[MOST_POWER - LEAST_POWER + 1] POWER_LOGS
cdef char[200] PAIRS


cdef void tabulate():
    cdef object power, size, log, leading
    for power in range(LEAST_POWER, MOST_POWER + 1):
        size = pow(<object>10, abs(power))
        if power >= 0:
            log = size.bit_length() - 1
            leading = -((-size << 127) >> log)
        else:
            log = -size.bit_length()
            leading = -((<object>-1 << (127 - log)) // size)
        POWERS[power - LEAST_POWER] = Wide(leading >> 64, leading & 0xFFFFFFFFFFFFFFFF)
        POWER_LOGS[power - LEAST_POWER] = log
    cdef bytes pairs = b"".join([b"%02d" % pair for pair in range(100)])
    memcpy(PAIRS, <const char*>pairs, 200)


tabulate()


cdef inline Wide product(uint64_t a, uint64_t b) noexcept nogil:
    """By halves, since not every compiler has integers of 128 bits."""
    cdef uint64_t half = 0xFFFFFFFFU
    cdef uint64_t lowest = (a & half) * (b & half)
    cdef uint64_t one = (a >> 32) * (b & half) + (lowest >> 32)
    cdef uint64_t other = (a & half) * (b >> 32) + (one & half)
    return Wide((a >> 32) * (b >> 32) + (one >> 32) + (other >> 32), a * b)


cdef inline uint64_t scaled(Wide power, uint64_t value) noexcept nogil:
    """power x value / 2^128, made odd if it is not whole, so that comparisons stay exact."""
    cdef Wide upper = product(power.high, value)
    cdef uint64_t fraction = upper.low + product(power.low, value).high
    return (upper.high + (fraction < upper.low)) | (fraction > 1)


cdef inline int floor_log10(int q, bint of_three_quarters) noexcept nogil:
    """Of 2^q, or of 3/4 of that. The logarithms are in units of 2^-32, and kept above zero."""
    cdef int64_t log = <int64_t>q * 1292913986 - (536607788 if of_three_quarters else 0)
    return <int>((log + (<int64_t>EXPONENT_BIAS << 32)) >> 32) - EXPONENT_BIAS


cdef inline Decimal shortest(double value) noexcept nogil:
    """Of a positive, finite double. The digits may end in zeros."""
    cdef uint64_t bits, hidden = <uint64_t>1 << FRACTION_BITS
    memcpy(&bits, &value, sizeof(bits))
    cdef int stored = <int>(bits >> FRACTION_BITS)
    cdef uint64_t c = (bits & (hidden - 1)) | (hidden if stored else 0)
    cdef int q = max(stored, 1) - EXPONENT_BIAS
    # Below a power of two, the doubles are twice as dense.
    cdef bint is_lopsided = c == hidden and stored > 1
    cdef int k = floor_log10(q, is_lopsided)
    cdef Wide power = POWERS[-k - LEAST_POWER]
    cdef int shift = q + POWER_LOGS[-k - LEAST_POWER] + 1

    # In quarters of 10^k. Ties round to an even c, so an odd one does not own the two ends.
    cdef uint64_t middle = scaled(power, (4 * c) << shift)
    cdef uint64_t lower = scaled(power, (4 * c - 2 + is_lopsided) << shift) + (c & 1)
    cdef uint64_t upper = scaled(power, (4 * c + 2) << shift) - (c & 1)

    cdef uint64_t tens = middle // 40, units = middle // 4
    cdef bint has_below = lower <= 40 * tens, has_above = 40 * (tens + 1) <= upper
    if has_below != has_above:
        return Decimal(tens + has_above, k + 1)
    has_below, has_above = lower <= 4 * units, 4 * (units + 1) <= upper
    if has_below != has_above:
        return Decimal(units + has_above, k)
    return Decimal(units + (middle + (units & 1) > 4 * units + 2), k)


cdef inline char* digits_before(char* end, uint64_t number) noexcept nogil:
    """Write `number` so that it stops at `end`, and return where it starts."""
    while number >= 10:
        end -= 2
        memcpy(end, &PAIRS[2 * (number % 100)], 2)
        number //= 100
        if number == 0:
            return end
    end -= 1
    end[0] = <char>(c"0" + number)
    return end


cdef inline char* put(char* at, const char* text, Py_ssize_t size) noexcept nogil:
    memcpy(at, text, size)
    return at + size


cdef inline char* put_zeros(char* at, Py_ssize_t count) noexcept nogil:
    memset(at, c"0", count)
    return at + count


cdef inline char* put_integer(char* at, uint64_t number) noexcept nogil:
    cdef char[CELL_ROOM] room
    cdef char* end = &room[0] + <int>CELL_ROOM
    cdef char* start = digits_before(end, number)
    return put(at, start, end - start)


cdef inline char* put_double(char* at, double value) noexcept nogil:
    if isnan(value):
        return put(at, "nan", 3)
    if signbit(value):
        at, value = put(at, "-", 1), -value
    if isinf(value):
        return put(at, "inf", 3)
    if value == 0:
        return put(at, "0.0", 3)

    cdef Decimal decimal = shortest(value)
    cdef char[CELL_ROOM] room
    cdef char* end = &room[0] + <int>CELL_ROOM
    cdef char* digits = digits_before(end, decimal.digits)
    cdef Py_ssize_t count = end - digits, point = count + decimal.exponent, exponent
    while digits[count - 1] == c"0":
        count -= 1

    if not LEAST_POINT <= point <= MOST_POINT:
        at = put(at, digits, 1)
        if count > 1:
            at = put(put(at, ".", 1), digits + 1, count - 1)
        at = put(at, "e+", 2) if point > 0 else put(at, "e-", 2)
        exponent = point - 1 if point > 0 else 1 - point
        return put_integer(put_zeros(at, exponent < 10), exponent)
    if point <= 0:
        return put(put_zeros(put(at, "0.", 2), -point), digits, count)
    if point >= count:
        return put(put_zeros(put(at, digits, count), point - count), ".0", 2)
    return put(put(put(at, digits, point), ".", 1), digits + point, count - point)


def csv_lines(Py_ssize_t first_row, bytes labels, const double[:, ::1] numbers):
    """For each row of `numbers`: its position, its line of `labels` if there are any, and them."""
    cdef Py_ssize_t rows = numbers.shape[0], columns = numbers.shape[1], row, column
    cdef bint has_labels = labels is not None
    labels = labels or b""
    if has_labels and labels.count(b"\n") != rows:
        raise ValueError("labels must have a line for each row")
    room = np.empty(len(labels) + rows * (columns + 1) * CELL_ROOM + 1, np.uint8)
    cdef uint8_t[::1] view = room
    cdef char* start = <char*>&view[0]
    cdef char* at = start
    cdef const char* label = labels
    cdef const char* end = label + len(labels)
    cdef const char* stop
    with nogil:
        for row in range(rows):
            at = put_integer(at, first_row + row)
            if has_labels:
                stop = <const char*>memchr(label, c"\n", end - label)
                at = put(put(at, ",", 1), label, stop - label)
                label = stop + 1
            for column in range(columns):
                at = put_double(put(at, ",", 1), numbers[row, column])
            at = put(at, "\n", 1)
    return start[: at - start]
