"""Reads quantiles and stop-losses off the tables of a tail.

A tail is a table of the mass above each loss k * spacing, plus atoms that are known exactly.
Between two places of the table the tail is linear, and the stop-loss cubic.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport ceil, fabs, floor, rint

# Sums of the same losses in another order differ by this much, relatively: 500 roundings.
SUM_ROUNDING = 1e-13
cdef double ROUNDING = SUM_ROUNDING
# A step of the CDF that ends this close to the level, relatively, has reached it. It is what the
# rounding of a sum over nodes can do to a probability such as a PD.
cdef double TIE_RELATIVE = 1e-9
# The same as an absolute error: 1 - level has lost that many digits by the time it gets here.
cdef double TIE_ABSOLUTE = 1e-14
# Such a tie counts only on a step that is this many times higher than its own blur.
cdef double TIE_STEP = 1e3
# The rounding of a level near one, which is the least that any blur can be.
cdef double LEVEL_ROUNDING = 2.0**-53
# A crossing lies at least this share of a segment in, so that a lattice rounds it up to the next
# step and not down to the one before.
cdef double LEAST_SHARE = 1e-6


cdef struct Vertex:
    # A corner of the graph of the tail. An atom has two, one above the other.
    double loss
    double tail
    double error


cdef struct Bracket:
    double low
    double value
    double high


cdef Py_ssize_t count_up_to(const double* ordered, Py_ssize_t count, double bound) noexcept nogil:
    """How many of the values are at most `bound`."""
    cdef Py_ssize_t low = 0, high = count, middle
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] <= bound:
            low = middle + 1
        else:
            high = middle
    return low


cdef double crossing(
    const Vertex* graph, Py_ssize_t count, Py_ssize_t end, double sign, double target
) noexcept nogil:
    """Where tail + sign * error passes `target`, on the segment that ends at the vertex `end`."""
    if end == 0:
        return graph[0].loss
    if end == count:
        return graph[count - 1].loss
    cdef Vertex left = graph[end - 1], right = graph[end]
    cdef double start = left.tail + sign * left.error
    cdef double drop = start - (right.tail + sign * right.error)
    cdef double share = min(max((start - target) / drop, LEAST_SHARE), 1.0) if drop > 0 else 1.0
    return left.loss + share * (right.loss - left.loss)


cdef Py_ssize_t last_up_to(const Vertex* graph, Py_ssize_t count, double loss) noexcept nogil:
    """The last vertex that is not past `loss`, or the first of all."""
    cdef Py_ssize_t index = 0
    while index + 1 < count and graph[index + 1].loss <= loss:
        index += 1
    return index


cdef double tail_at(const Vertex* graph, Py_ssize_t count, double loss) noexcept nogil:
    cdef Py_ssize_t index = last_up_to(graph, count, loss)
    cdef Vertex left = graph[index]
    if index + 1 == count or loss <= left.loss:
        return left.tail
    cdef Vertex right = graph[index + 1]
    return left.tail + (loss - left.loss) / (right.loss - left.loss) * (right.tail - left.tail)


cdef bint is_tie(
    const Vertex* graph, Py_ssize_t count, double loss, double target, bint lattice
) noexcept nogil:
    """Whether a clear step at `loss` ends on `target`, to within rounding."""
    cdef double blur = TIE_RELATIVE * target + TIE_ABSOLUTE
    cdef double below = loss * (1 - ROUNDING)
    cdef Py_ssize_t foot = last_up_to(graph, count, loss * (1 + ROUNDING))
    cdef Py_ssize_t head = foot
    if not lattice and graph[foot].loss < below:
        return False
    cdef double after = tail_at(graph, count, max(loss, graph[foot].loss))
    cdef double error = max(graph[foot].error, graph[min(foot + 1, count - 1)].error)
    if max(fabs(after - target), error) > blur:
        return False
    if loss == 0:
        return True
    while head and graph[head - 1].loss >= below:
        head -= 1
    cdef double before = tail_at(graph, count, loss - 1) if lattice else graph[head].tail
    return before - target > TIE_STEP * min(blur, 2 * error + LEVEL_ROUNDING)


cdef Bracket bracket(
    const Vertex* graph, Py_ssize_t count, double target, double noise, double top, bint lattice
) noexcept nogil:
    """The quantile, between the last loss surely over `target` and the first surely under it."""
    cdef Py_ssize_t over = count, under = 0
    while over and not graph[over - 1].tail - graph[over - 1].error > target:
        over -= 1
    while under < count and not graph[under].tail + graph[under].error <= target:
        under += 1
    # Where the tail stays flat at the target, noise must not put the quantile inside that gap.
    cdef double reached = target + noise
    cdef Py_ssize_t middle = min(over, under)
    while middle < count and not graph[middle].tail <= reached:
        middle += 1
    cdef double low = crossing(graph, count, over, -1, target)
    cdef double value = crossing(graph, count, middle, 0, reached)
    cdef double high = crossing(graph, count, under, 1, target) if under < count else top
    cdef Bracket found
    found.low = min(low, value, high, top)
    found.value = min(max(min(low, value), min(max(low, value), high)), top)
    found.high = min(max(low, value, high), top)
    if lattice:
        found.low = min(ceil(found.low), rint(top))
        found.value = min(ceil(found.value), rint(top))
        found.high = min(ceil(found.high), rint(top))
    if found.high > found.low and is_tie(graph, count, found.low, target, lattice):
        found.value = found.high = found.low
    return found


@cython.final
@cython.auto_pickle(False)
cdef class Tail:
    """`rest[k]`, `stop_loss[k]` and `errors[source, k]` at the loss k * spacing, and the atoms.

    `atom_losses` rise from zero, and `atom_sums` is as `tables.sums_from_top` leaves it. With a
    `unit`, every loss is a whole multiple of it.
    """

    cdef const double[::1] rest
    cdef const double[::1] stop_loss
    cdef const double[:, ::1] errors
    cdef const double[::1] atom_losses
    cdef const double[:, ::1] atom_sums
    cdef double spacing
    cdef double unit
    # The spacing in units on a lattice, where the graph is drawn in those.
    cdef double step

    def __init__(
        self,
        const double[::1] rest,
        const double[::1] stop_loss,
        const double[:, ::1] errors,
        const double[::1] atom_losses,
        const double[:, ::1] atom_sums,
        double spacing,
        double unit,
    ):
        self.rest = rest
        self.stop_loss = stop_loss
        self.errors = errors
        self.atom_losses = atom_losses
        self.atom_sums = atom_sums
        self.spacing = spacing
        self.unit = unit
        self.step = spacing / unit if unit else spacing
        if unit and fabs(self.step - 1) < ROUNDING:
            self.step = 1

    def quantile(self, double target, double noise, double top, bint whole):
        """(low, value, high) for the least loss with a tail of at most `target`.

        A tail within `noise` of the target has reached it, and no quantile is above `top`. Unless
        the table is `whole`, a tail that stays above the target gives None.
        """
        cdef Py_ssize_t first, last, count, index
        cdef double unit = self.unit or 1.0
        cdef bint reached = whole
        cdef Bracket found
        with nogil:
            first, last = self.doubtful_places(target)
        count = last - first + 1
        count += 2 * (self.atoms_up_to(last) - self.atoms_up_to(first))
        cdef Vertex* graph = <Vertex*> PyMem_Malloc(count * sizeof(Vertex))
        if graph == NULL:
            raise MemoryError
        with nogil:
            self.draw(first, last, graph)
            for index in range(count):
                reached |= graph[index].tail <= target
            found = bracket(graph, count, target, noise, top / unit, self.unit != 0)
        PyMem_Free(graph)
        return (found.low * unit, found.value * unit, found.high * unit) if reached else None

    def largest_errors(self, double low, double high):
        """The largest error of each of the three sources, over the places around [low, high]."""
        cdef double end = self.rest.shape[0] - 1
        cdef Py_ssize_t first = <Py_ssize_t> min(max(ceil(low / self.spacing) - 1, 0), end)
        cdef Py_ssize_t last = <Py_ssize_t> min(ceil(high / self.spacing), end)
        cdef double[3] largest = [0, 0, 0]
        cdef Py_ssize_t source, k
        with nogil:
            for source in range(3):
                for k in range(first, last + 1):
                    largest[source] = max(largest[source], self.errors[source, k])
        return largest[0], largest[1], largest[2]

    def stop_losses(self, const double[:] losses, double[::1] out):
        """E[(L - loss)+] for each of the `losses`."""
        cdef Py_ssize_t n
        with nogil:
            for n in range(out.shape[0]):
                out[n] = self.stop_loss_at(losses[n])

    def least_shortfall(self, double target, double low, double high, Py_ssize_t parts):
        """The least x + E[(L - x)+] / target, at the ends of so many equal parts of [low, high]."""
        cdef double least = low + max(self.stop_loss_at(low), 0) / target
        cdef double end = min(high, (self.rest.shape[0] - 1) * self.spacing)
        cdef double loss
        cdef Py_ssize_t part
        with nogil:
            for part in range(1, parts + 1 if high > low else 0):
                loss = low + (end - low) * part / parts
                least = min(least, loss + max(self.stop_loss_at(loss), 0) / target)
        return least

    def one_stop_loss(self, double loss):
        """E[(L - loss)+]."""
        return self.stop_loss_at(loss)

    cdef double stop_loss_at(self, double loss) noexcept nogil:
        cdef Py_ssize_t above = count_up_to(&self.atom_losses[0], self.atom_losses.shape[0], loss)
        cdef double of_atoms = self.atom_sums[1, above] - loss * self.atom_sums[0, above]
        if not self.unit:
            return of_atoms + self.cubic(loss / self.spacing)
        # On a lattice, the stop-loss is linear between two steps.
        cdef double cell = floor(loss / self.unit)
        cdef double part = loss / self.unit - cell
        cdef double left = self.cubic(cell / self.step)
        cdef double right = self.cubic((cell + 1) / self.step)
        return of_atoms + (1 - part) * left + part * right

    cdef double cubic(self, double place) noexcept nogil:
        """Four-point Lagrange interpolation in the table of stop-losses."""
        cdef Py_ssize_t base = <Py_ssize_t> min(max(place, 1), self.stop_loss.shape[0] - 3)
        cdef const double* y = &self.stop_loss[base - 1]
        cdef double x = place - base
        cdef double outer = x * (x - 1) / 6 * ((x + 1) * y[3] - (x - 2) * y[0])
        cdef double inner = (x + 1) * (x - 2) / 2 * ((x - 1) * y[1] - x * y[2])
        return outer + inner

    cdef inline double atom_at(self, Py_ssize_t n) noexcept nogil:
        """The loss of an atom, as the graph has it."""
        return rint(self.atom_losses[n] / self.unit) if self.unit else self.atom_losses[n]

    cdef Py_ssize_t atoms_up_to(self, Py_ssize_t place) noexcept nogil:
        """How many atoms the graph has up to a place."""
        cdef Py_ssize_t low = 0, high = self.atom_losses.shape[0], middle
        while low < high:
            middle = (low + high) // 2
            if self.atom_at(middle) <= place * self.step:
                low = middle + 1
            else:
                high = middle
        return low

    cdef inline double error_at(self, Py_ssize_t place) noexcept nogil:
        return self.errors[0, place] + self.errors[1, place] + self.errors[2, place]

    cdef (Py_ssize_t, Py_ssize_t) doubtful_places(self, double target) noexcept nogil:
        """From the last place surely over `target` to the first surely under, with a margin."""
        cdef Py_ssize_t end = self.rest.shape[0] - 1, atom_count = self.atom_losses.shape[0]
        cdef Py_ssize_t over = end, under = 0
        cdef Py_ssize_t atoms = self.atoms_up_to(end)
        while over:
            while self.atom_at(atoms - 1) > over * self.step:
                atoms -= 1
            if self.rest[over] + self.atom_sums[0, atoms] - self.error_at(over) > target:
                break
            over -= 1
        atoms = 1
        while under < end:
            while atoms < atom_count and self.atom_at(atoms) <= under * self.step:
                atoms += 1
            if self.rest[under] + self.atom_sums[0, atoms] + self.error_at(under) <= target:
                break
            under += 1
        return max(min(over, under) - 2, 0), min(max(over, under) + 1, end)

    cdef void draw(self, Py_ssize_t first, Py_ssize_t last, Vertex* graph) noexcept nogil:
        """The vertices from the place `first` to `last`, with the atoms between them."""
        cdef Py_ssize_t atom = self.atoms_up_to(first), end = self.atoms_up_to(last)
        cdef Py_ssize_t place
        cdef double loss, back, rest, error
        for place in range(first, last + 1):
            while atom < end and self.atom_at(atom) <= place * self.step:
                loss = self.atom_at(atom)
                back = place - loss / self.step
                rest = self.rest[place] + back * (self.rest[place - 1] - self.rest[place])
                error = (1 - back) * self.error_at(place) + back * self.error_at(place - 1)
                graph[0] = Vertex(loss, rest + self.atom_sums[0, atom], error)
                graph[1] = Vertex(loss, rest + self.atom_sums[0, atom + 1], error)
                graph += 2
                atom += 1
            graph[0] = Vertex(
                place * self.step, self.rest[place] + self.atom_sums[0, atom], self.error_at(place)
            )
            graph += 1
