"""The state of one running template."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault, Place
from jaxstock.admb.template.files import Files
from jaxstock.admb.template.interpreter.paths import Paths
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.streams import Stream

# Where a number is kept: a list, and a position in it.
Location = tuple[list[Any], int]


@dataclass(eq=False)
class Block:
    """What ADMB treats as one parameter, such as `theta[2]` of an `init_number_vector`."""

    label: str
    # The elements, row by row.
    rows: list[list[Location]]
    is_number: bool
    lower: float
    upper: float
    phase: int
    deviations: bool = False
    random: bool = False
    asked_about: bool = False
    locations: list[Location] = field(init=False)

    def __post_init__(self) -> None:
        self.locations = [location for row in self.rows for location in row]

    def values(self) -> list[Any]:
        return [store[key] for store, key in self.locations]

    def set(self, values: Sequence[Any]) -> None:
        for (store, key), value in zip(self.locations, values, strict=True):
            store[key] = value

    def nearby(self, values: Sequence[float] | None = None) -> list[float]:
        """Values near these, where no term vanishes just because deviations start at zero."""
        values = self.values() if values is None else values
        if self.phase < 0:
            return list(values)
        moved = [x + 0.02 * (abs(x) or 1) * math.cos(at * at) for at, x in enumerate(values, 1)]
        return [
            new if self.lower < new < self.upper else x
            for x, new in zip(values, moved, strict=True)
        ]

    def active(self, phase: int) -> bool:
        return 0 <= self.phase <= phase


class Declared(NamedTuple):
    """A parameter, or with no blocks a quantity that gets a standard error."""

    name: str
    cell: list[Any]
    blocks: list[Block]
    place: Place


class Machine:
    """`arguments` is the command line. Without a `console`, nothing is printed."""

    def __init__(
        self, files: Files, arguments: Sequence[str], console: Callable[[str], Any] | None
    ) -> None:
        self.files, self.arguments = files, list(arguments)
        self.name = arguments[0]
        self.asked_flags: set[str] = set()
        self.console = console
        self.paths = Paths()
        # The files being read. A template may point these at streams of its own.
        self.data: list[Any] = [None]
        self.pin: list[Any] = [None]
        # The last variable that was read from each data file.
        self.last_read: dict[Stream, tuple[str, Place]] = {}
        self.parameters: list[Declared] = []
        self.reported: list[Declared] = []
        self.profiled: list[str] = []
        self.blocks: dict[tuple[int, int], Block] = {}
        self.initial: dict[str, Any] = {}
        self.objective: list[Any] | None = None
        self.std_errors: dict[str, Any] = {}
        self.started = False
        # Every variable that lasts from one evaluation to the next, by name.
        self.state: list[tuple[str, list[Any]]] = []
        self.phase, self.last_phase = [1], [1]
        self.sd_phase, self.mc_phase, self.mceval_phase = [0], [0], [0]
        # The minimiser's counters, such as `ifn`.
        self.counter: list[Any] = [0]
        self.largest_gradient, self.gradients = [0.0], Array([])
        self.warnings: list[str] = []
        self.elements = self.depth = 0
        self.start_clock()

    def start_clock(self) -> None:
        self._began = time.thread_time()
        self.deadline = time.monotonic() + limits.SECONDS

    def check_clock(self) -> None:
        """Called past the deadline. On a busy machine, less than that was really used."""
        left = limits.SECONDS - (time.thread_time() - self._began)
        if left <= 0:
            raise Fault(
                f"this is still running at the limit of {limits.SECONDS} seconds a section."
            )
        self.deadline = time.monotonic() + left

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def flag(self, name: str) -> str | None:
        """The word after a flag on the command line."""
        following = (
            self.arguments[self.arguments.index(name) + 1 :] if name in self.arguments else []
        )
        return following[0] if following else None

    def opened(self, name: str, what: str) -> Stream:
        """A data file, which must exist."""
        return self._required(Stream("cifstream", self.files).open(name), what)

    def _required(self, stream: Stream, what: str) -> Stream:
        if not stream.is_open:
            raise Fault(f"the {what} {stream.name} is not in {self.files.folder}.")
        return stream

    def data_file(self) -> Stream:
        """The one being read. A template that names its own needs none by the default name."""
        if self.data[0] is None:
            self.data[0] = self.opened(self.flag("-ind") or f"{self.name}.dat", "data file")
        return self._required(self.data[0], "data file")

    def starts_file(self) -> Stream | None:
        """The .pin, if there is one."""
        stream = self.pin[0]
        return stream if stream is not None and stream.is_open else None
