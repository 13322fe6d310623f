"""The table that the speed benchmark prints, and its tally of targets."""

from typing import NamedTuple

_ROW = "{:<40}{:>10}{:>9}  {:>10}{:>9}  {:>9}  {:<10}{}"


class Measured(NamedTuple):
    """A time, and a relative error where one is known."""

    seconds: float
    error: float | None = None
    warned: bool = False


class Report:
    def __init__(self, *, targets=True):
        self._target_heading = "target" if targets else ""
        self.met, self.missed, self.skipped = [], [], []
        self._title = ""

    def heading(self, title, ours, peer, ratio):
        self._title = title
        print(f"\n{title}")
        print(
            _ROW.format("", ours, "error", peer, "error", ratio, self._target_heading, "").rstrip()
        )

    def faster(self, label, ours, peer, at_least=None):
        """A row whose ratio is the peer's time over ours."""
        ratio = peer.seconds / ours.seconds
        target = None if at_least is None else (f">= {at_least:,g}", ratio >= at_least)
        self._row(label, ours, peer, ratio, target)

    def slower(self, label, ours, peer, at_most=None):
        """A row whose ratio is our time over the peer's."""
        ratio = ours.seconds / peer.seconds
        target = None if at_most is None else (f"<= {at_most:,g}", ratio <= at_most)
        self._row(label, ours, peer, ratio, target)

    def limit(self, label, value, at_most):
        """A target on something other than time."""
        verdict = self._judge(label, value <= at_most)
        print(f"{label:<80}  {value:>9.3g}  {f'<= {at_most:.3g}':<10}{verdict}", flush=True)

    def note(self, text):
        print(f"  {text}", flush=True)

    def skip(self, what, reason):
        self.skipped.append(what)
        print(f"\n{what}: skipped, because {reason}", flush=True)

    def print_summary(self):
        print(f"\n{len(self.met)} targets met, {len(self.missed)} missed")
        for label in self.missed:
            print(f"MISSED   {label}")
        for label in self.skipped:
            print(f"skipped  {label}")

    def _row(self, label, ours, peer, ratio, target):
        text, verdict = "", ""
        if target is not None:
            # A fast answer that warns of a missed tolerance does not count.
            text, verdict = target[0], self._judge(label, target[1] and not ours.warned)
        if ours.warned or peer.warned:
            verdict += " (AccuracyWarning)" if ours.warned else " (the peer warned)"
        shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
        row = _ROW.format(label, *_cells(ours), *_cells(peer), shown, text, verdict)
        print(row.rstrip(), flush=True)

    def _judge(self, label, met):
        (self.met if met else self.missed).append(f"{self._title}: {label.strip()}")
        return "met" if met else "MISSED"


def _cells(measured):
    seconds = measured.seconds
    time = f"{seconds:.2f} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"
    return time, "" if measured.error is None else f"{measured.error:.1e}"
