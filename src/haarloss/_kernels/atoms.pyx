"""Finds the likeliest sets of defaults."""

import numpy as np


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef double part[8]
    cdef Py_ssize_t i, j
    for j in range(8):
        part[j] = 0
    for i in range(count // 8):
        for j in range(8):
            part[j] += a[8 * i + j] * b[8 * i + j]
    for j in range(count - count % 8, count):
        part[0] += a[j] * b[j]
    return ((part[0] + part[4]) + (part[1] + part[5])) + ((part[2] + part[6]) + (part[3] + part[7]))


cdef inline void multiply(
    const double* a, const double* b, double* out, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        out[k] = a[k] * b[k]


def search(
    const double[::1] weights,
    const double[:, ::1] chances,
    const Py_ssize_t[::1] starts,
    const double[::1] losses,
    double threshold,
    double range_end,
    Py_ssize_t steps,
    double[:, ::1] atoms,
    Py_ssize_t[:, ::1] links,
    double[:, ::1] by_node,
):
    """List, depth first, the outcomes that may have a probability above `threshold`.

    At each node the groups are independent. Group g takes one of the alternatives starts[g] to
    starts[g + 1], of which the first loses nothing. Alternative a loses losses[a], and has the
    probability chances[a, k] at node k. Outcomes above `range_end` are left out.

    Each outcome gets atoms[i] = (loss, probability) and links[i] = (the outcome that it extends,
    the alternative that it adds). Outcome 0 is no loss. by_node[i], unless that is None, gets
    each node's part of the probability. Returns the count, or -1 if `atoms` or the allowance of
    `steps` ran out.
    """
    cdef Py_ssize_t groups = starts.shape[0] - 1, nodes = weights.shape[0]
    cdef bint itemised = by_node is not None
    # Over the groups from g on: the chance of no loss, and of the likeliest outcome.
    cdef double[:, ::1] none = np.ones((groups + 1, nodes))
    cdef double[:, ::1] best = np.ones((groups + 1, nodes))
    # The chance of the likeliest outcome that is left when the search has come to an alternative.
    cdef double[:, ::1] left = np.zeros((chances.shape[0] + 2, nodes))
    cdef double[:, ::1] state = np.empty((groups + 2, nodes))
    cdef Py_ssize_t[:, ::1] cursor = np.empty((groups + 2, 3), dtype=np.intp)
    cdef Py_ssize_t depth = 0, found = 1
    cdef Py_ssize_t g, a, k, parent
    cdef double loss
    cdef double* here
    cdef double* below
    cdef const double* chance
    with nogil:
        for g in range(groups - 1, -1, -1):
            chance, a = &chances[starts[g], 0], starts[g + 1]
            for k in range(nodes):
                none[g, k] = chance[k] * none[g + 1, k]
                left[a, k] = chance[k] * left[a + 1, k]
            for a in range(starts[g + 1] - 1, starts[g], -1):
                for k in range(nodes):
                    left[a, k] = max(left[a + 1, k], chances[a, k] * best[g + 1, k])
            for k in range(nodes):
                best[g, k] = max(left[starts[g] + 1, k], none[g, k])
        for k in range(nodes):
            state[0, k] = weights[k]
        atoms[0, 0], atoms[0, 1] = 0, dot(&weights[0], &none[0, 0], nodes)
        links[0, 0], links[0, 1] = 0, 0
        if itemised:
            multiply(&weights[0], &none[0, 0], &by_node[0, 0], nodes)
        cursor[0, 0], cursor[0, 1], cursor[0, 2] = 0, 0, 1
        while depth >= 0:
            parent, g, a = cursor[depth, 0], cursor[depth, 1], cursor[depth, 2]
            here, below = &state[depth, 0], &state[depth + 1, 0]
            if g == groups or dot(here, &left[a, 0], nodes) < threshold:
                depth -= 1
                continue
            steps -= 1
            if steps < 0 or found == atoms.shape[0]:
                found = -1
                break
            loss = atoms[parent, 0] + losses[a]
            if loss <= range_end:
                multiply(here, &chances[a, 0], below, nodes)
            if a + 1 < starts[g + 1]:
                cursor[depth, 2] = a + 1
            else:
                chance = &chances[starts[g], 0]
                for k in range(nodes):
                    here[k] *= chance[k]
                cursor[depth, 1], cursor[depth, 2] = g + 1, a + 2
            if loss <= range_end and dot(below, &best[g + 1, 0], nodes) >= threshold:
                atoms[found, 0], atoms[found, 1] = loss, dot(below, &none[g + 1, 0], nodes)
                links[found, 0], links[found, 1] = parent, a
                if itemised:
                    multiply(below, &none[g + 1, 0], &by_node[found, 0], nodes)
                depth += 1
                cursor[depth, 0], cursor[depth, 1] = found, g + 1
                cursor[depth, 2] = starts[g + 1] + 1
                found += 1
    return found


def weigh_outcomes(
    const double[::1] weights,
    const double[:, ::1] chances,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[:, ::1] links,
):
    """The probabilities of the outcomes that `search` has listed, at other nodes."""
    cdef Py_ssize_t groups = starts.shape[0] - 1, nodes = weights.shape[0]
    result = np.empty(links.shape[0])
    cdef double[::1] masses = result
    cdef double[:, ::1] none = np.ones((groups + 1, nodes))
    cdef double[:, ::1] state = np.empty((groups + 1, nodes))
    # At each depth: the outcome, and the first group that its state does not yet hold.
    cdef Py_ssize_t[:, ::1] cursor = np.zeros((groups + 1, 2), dtype=np.intp)
    cdef Py_ssize_t depth = 0
    cdef Py_ssize_t i, g, k
    cdef double* here
    cdef const double* chance
    with nogil:
        for g in range(groups - 1, -1, -1):
            multiply(&chances[starts[g], 0], &none[g + 1, 0], &none[g, 0], nodes)
        for k in range(nodes):
            state[0, k] = weights[k]
        masses[0] = dot(&weights[0], &none[0, 0], nodes)
        for i in range(1, links.shape[0]):
            while cursor[depth, 0] != links[i, 0]:
                depth -= 1
            here, g = &state[depth, 0], cursor[depth, 1]
            while starts[g + 1] <= links[i, 1]:
                chance = &chances[starts[g], 0]
                for k in range(nodes):
                    here[k] *= chance[k]
                g += 1
            cursor[depth, 1] = g
            depth += 1
            cursor[depth, 0], cursor[depth, 1] = i, g + 1
            multiply(here, &chances[links[i, 1], 0], &state[depth, 0], nodes)
            masses[i] = dot(&state[depth, 0], &none[g + 1, 0], nodes)
    return result


def credit_alternatives(const Py_ssize_t[:, ::1] links, double[::1] amounts, double[::1] totals):
    """Add amounts[i] to totals[a] for each alternative a of outcome i. `amounts` is used up."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(links.shape[0] - 1, 0, -1):
            totals[links[i, 1]] += amounts[i]
            amounts[links[i, 0]] += amounts[i]
