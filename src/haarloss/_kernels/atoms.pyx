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


def search(
    const double[::1] weights,
    const double[:, ::1] chances,
    const Py_ssize_t[::1] starts,
    const double[::1] sizes,
    double threshold,
    double reach,
    Py_ssize_t steps,
    double[:, ::1] atoms,
    Py_ssize_t[:, ::1] links,
):
    """List, depth first, the sets of defaults that may have a probability above `threshold`.

    Group g holds equal names of loss sizes[g]; c of them default at node k with the probability
    chances[starts[g] + c, k]. Each set found gets atoms[i] = (loss, probability) and
    links[i] = (the set that it extends, group, c); set 0 is the empty one. Losses above `reach`
    are left out. Returns the count, or -1 if `atoms` or the allowance of `steps` ran out.
    """
    cdef Py_ssize_t groups = sizes.shape[0], nodes = weights.shape[0]
    # Over the groups from g on: the chance of no default, of the likeliest outcome, and of the
    # likeliest outcome with some default.
    cdef double[:, ::1] none = np.ones((groups + 1, nodes))
    cdef double[:, ::1] best = np.ones((groups + 1, nodes))
    cdef double[:, ::1] some = np.zeros((groups + 1, nodes))
    cdef double[:, ::1] state = np.empty((groups + 2, nodes))
    cdef Py_ssize_t[:, ::1] cursor = np.empty((groups + 2, 3), dtype=np.intp)
    cdef Py_ssize_t depth = 0, found = 1
    cdef Py_ssize_t g, c, k, parent
    cdef double loss
    cdef double* here
    cdef double* below
    cdef const double* chance
    with nogil:
        for g in range(groups - 1, -1, -1):
            for c in range(starts[g] + 1, starts[g + 1]):
                for k in range(nodes):
                    some[g, k] = max(some[g, k], chances[c, k] * best[g + 1, k])
            for k in range(nodes):
                none[g, k] = chances[starts[g], k] * none[g + 1, k]
                best[g, k] = max(some[g, k], chances[starts[g], k] * best[g + 1, k])
                some[g, k] = max(some[g, k], chances[starts[g], k] * some[g + 1, k])
        for k in range(nodes):
            state[0, k] = weights[k]
        atoms[0, 0], atoms[0, 1] = 0, dot(&weights[0], &none[0, 0], nodes)
        links[0, 0], links[0, 1], links[0, 2] = 0, 0, 0
        cursor[0, 0], cursor[0, 1], cursor[0, 2] = 0, 0, 1
        while depth >= 0:
            parent, g, c = cursor[depth, 0], cursor[depth, 1], cursor[depth, 2]
            here = &state[depth, 0]
            if g == groups or (c == 1 and dot(here, &some[g, 0], nodes) < threshold):
                depth -= 1
                continue
            steps -= 1
            if steps < 0 or found == atoms.shape[0]:
                found = -1
                break
            loss = atoms[parent, 0] + c * sizes[g]
            below = &state[depth + 1, 0]
            if loss <= reach:
                chance = &chances[starts[g] + c, 0]
                for k in range(nodes):
                    below[k] = here[k] * chance[k]
            if loss <= reach and starts[g] + c + 1 < starts[g + 1]:
                cursor[depth, 2] = c + 1
            else:
                chance = &chances[starts[g], 0]
                for k in range(nodes):
                    here[k] *= chance[k]
                cursor[depth, 1], cursor[depth, 2] = g + 1, 1
            if loss <= reach and dot(below, &best[g + 1, 0], nodes) >= threshold:
                atoms[found, 0], atoms[found, 1] = loss, dot(below, &none[g + 1, 0], nodes)
                links[found, 0], links[found, 1], links[found, 2] = parent, g, c
                depth += 1
                cursor[depth, 0], cursor[depth, 1], cursor[depth, 2] = found, g + 1, 1
                found += 1
    return found


def credit_members(const Py_ssize_t[:, ::1] links, double[::1] amounts, double[::1] defaults):
    """Add amounts[i] times the count of defaults of group g in set i to defaults[g].

    `amounts` is used up.
    """
    cdef Py_ssize_t i
    with nogil:
        for i in range(links.shape[0] - 1, 0, -1):
            defaults[links[i, 1]] += links[i, 2] * amounts[i]
            amounts[links[i, 0]] += amounts[i]
