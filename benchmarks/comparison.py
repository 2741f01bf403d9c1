"""One time beside a peer's, with its target."""

import math
from typing import NamedTuple


class Comparison(NamedTuple):
    """A `least` target is on the peer's figure over ours, and a `most` on ours over the peer's."""

    task: str
    peer: str
    ours: float
    theirs: float
    least: float | None = None
    most: float | None = None
    unit: str = "s"

    def cells(self) -> list[str]:
        if math.isnan(self.theirs):
            return [
                self.task,
                _amount(self.ours, self.unit),
                self.peer,
                "not installed",
                "",
                "",
                "",
            ]
        speed = self.theirs / self.ours
        if self.most is not None:
            measured, target = f"{1 / speed:.2f} times as much", f"at most {self.most:g}"
            verdict = "met" if 1 / speed <= self.most else "MISSED"
        elif self.least is not None:
            measured, target = f"{speed:.2f} times as fast", f"at least {self.least:g}"
            verdict = "met" if speed >= self.least else "MISSED"
        elif speed < 1:
            measured, target, verdict = f"{1 / speed:.2f} times as much", "", ""
        else:
            measured, target, verdict = f"{speed:.2f} times as fast", "", ""
        sides = [_amount(value, self.unit) for value in (self.ours, self.theirs)]
        return [self.task, sides[0], self.peer, sides[1], measured, target, verdict]


def _amount(value: float, unit: str) -> str:
    if unit != "s":
        return f"{value:.0f} {unit}"
    scale, unit = (1e6, "µs") if value < 1e-3 else (1e3, "ms") if value < 1 else (1, "s")
    return f"{value * scale:.3g} {unit}"


def table(comparisons: list[Comparison]) -> str:
    """Markdown that also reads well in a terminal."""
    header = ["Task", "jaxstock", "Beside", "Its figure", "Measured", "Target", ""]
    rows = [header, ["---"] * len(header), *(comparison.cells() for comparison in comparisons)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)
