"""The largest value in a sliding window, in three passes for any width of window."""


cdef inline void sliding_maximum(
    const double* values, Py_ssize_t count, Py_ssize_t radius, double* rising, double* out
) noexcept nogil:
    """out[i] = the largest of values[i - radius .. i + radius]. `rising` is scratch space."""
    cdef Py_ssize_t width = 2 * radius + 1
    cdef Py_ssize_t runs = (count + width - 1) // width
    cdef Py_ssize_t run, first, last, i
    cdef double largest
    # A window spans two runs of its own width: the end of one and the start of the next.
    for run in range(runs):
        first = run * width
        largest = values[first]
        for i in range(first, min(first + width, count)):
            largest = max(largest, values[i])
            rising[i] = largest
    for i in range(count - radius):
        out[i] = rising[i + radius]
    for i in range(max(count - radius, 0), count):
        out[i] = rising[count - 1] if i - radius <= (runs - 1) * width else values[i]
    for run in range(runs):
        first = run * width
        last = min(first + width, count) - 1
        largest = values[last]
        for i in range(last, first - 1, -1):
            largest = max(largest, values[i])
            if i + radius < count:
                out[i + radius] = max(out[i + radius], largest)
