"""ADMB's arrays: any first index, ragged rows, and storage that views share."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault, Halt
from jaxstock.admb.template.values.graph import Node
from jaxstock.admb.template.values.scalars import Number, divide, select, whole


class Array:
    """Element i is `items[i + shift]`: a number at rank one, and otherwise an array.

    An array with no elements is what ADMB calls unallocated. `age` orders a variable's
    declaration among branches by a parameter, and is None for a temporary.
    """

    __slots__ = ("age", "high", "items", "low", "rank", "shift")

    def __init__(self, items: list[Any], low: int = 1, rank: int = 1) -> None:
        self.items = items
        self.low = low
        self.high = low + len(items) - 1
        self.shift = -low
        self.rank = rank
        self.age: int | None = None

    def __len__(self) -> int:
        return self.high - self.low + 1

    def values(self) -> list[Any]:
        return self.items[self.low + self.shift : self.high + self.shift + 1]

    def indices(self) -> range:
        return range(self.low, self.high + 1)

    def at(self, index: int, name: str = "the array") -> Any:
        if not self.low <= index <= self.high:
            raise self.outside(index, name)
        return self.items[index + self.shift]

    def outside(self, index: object, name: str) -> Halt:
        if not self:
            return Halt(f"{name} has no elements, so it has no index {index}.")
        return Halt(f"index {index} is out of range: {name} runs from {self.low} to {self.high}.")

    def view(self, low: int, high: int, name: str = "the array") -> "Array":
        if high < low:
            return Array([], low, self.rank)
        if low < self.low or high > self.high:
            raise self.outside(low if low < self.low else high, name)
        part = self.alias()
        part.low, part.high = low, high
        return part

    def alias(self) -> "Array":
        """Another name for the same storage, as C++'s copy of an ADMB array is."""
        twin = Array([], rank=self.rank)
        twin.become(self)
        return twin

    def become(self, other: "Array") -> None:
        self.items, self.shift = other.items, other.shift
        self.low, self.high = other.low, other.high

    def move_to(self, low: int) -> "Array":
        step = low - self.low
        self.low, self.high, self.shift = low, self.high + step, self.shift - step
        return self

    def vectors(self) -> Iterator["Array"]:
        """The innermost rows, in order."""
        if self.rank == 1:
            yield self
        else:
            for row in self.values():
                yield from row.vectors()


def flat(value: Any) -> list[Any]:
    if value.__class__ is not Array:
        return [value]
    return value.values() if value.rank == 1 else [x for v in value.vectors() for x in v.values()]


def indexed(value: Any, before: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], Any]]:
    """Each element with its indices."""
    if value.__class__ is not Array:
        yield before, value
        return
    for index, item in zip(value.indices(), value.values(), strict=True):
        yield from indexed(item, (*before, index))


def allocate(rank: int, bounds: Sequence[Any], blank: Any) -> Array:
    """A new array. A bound may be an array, with one for each row. Rows may be left unbounded."""
    if len(bounds) % 2 or len(bounds) > 2 * rank:
        raise Fault(f"this array needs {2 * rank} bounds, and was given {len(bounds)}.")
    room = limits.ARRAY_ELEMENTS

    def build(rank: int, bounds: Sequence[Any]) -> Array:
        nonlocal room
        if not bounds:
            return Array([], rank=rank)
        low, high = whole(bounds[0], "an array's size"), whole(bounds[1], "an array's size")
        # A row costs Python as much memory as twenty numbers.
        room -= max(high - low + 1, 0) * (1 if rank == 1 else 20)
        if room < 0:
            raise too_large()
        if high < low:
            return Array([], rank=rank)
        if rank == 1:
            return Array([blank] * (high - low + 1), low)
        rows = [
            build(rank - 1, [for_row(bound, index) for bound in bounds[2:]])
            for index in range(low, high + 1)
        ]
        return Array(rows, low, rank)

    return build(rank, bounds)


def for_row(setting: Any, index: int) -> Any:
    """A bound or phase for one row, from one for all or from an array of them."""
    return setting.at(index, "the array of bounds") if setting.__class__ is Array else setting


def too_large() -> Fault:
    return Fault(f"this array is larger than the limit of {limits.ARRAY_ELEMENTS:,} elements.")


def require_room(count: int) -> None:
    if count > limits.ARRAY_ELEMENTS:
        raise too_large()


def append(array: Array, item: Any) -> Array:
    require_room(len(array) + 1)
    array.items.append(item)
    array.high += 1
    return array


def each(function: Callable[[Any], Any], a: Any) -> Any:
    """A function of every element."""
    if a.__class__ is not Array:
        return function(a)
    if a.rank == 1:
        return Array(list(map(function, a.values())), a.low)
    return Array([each(function, row) for row in a.values()], a.low, a.rank)


def copied(a: Any) -> Any:
    return each(lambda x: x, a)


def matching(left: Array, right: Array) -> list[Any]:
    """The right side's elements over the left side's range, which is the one ADMB runs over."""
    if left.rank != right.rank:
        raise Fault(f"an array of {left.rank} dimensions meets one of {right.rank}.")
    if left.low == right.low and left.high == right.high:
        return right.values()
    if not left:
        return []
    # ADMB's safe library lets a matrix have spare rows, but not a vector spare elements.
    if left.low < right.low or left.high > right.high or left.rank == 1:
        raise Mismatch(left, right)
    return right.view(left.low, left.high).values()


class Mismatch(Halt):
    """Arrays with different ranges. The statement adds its own code to the message."""

    def __init__(self, left: Array, right: Array) -> None:
        super().__init__(
            f"one array runs from {left.low} to {left.high}, and the other from {right.low} to "
            f"{right.high}."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Fault, (self.message, self.place)


def pairwise(function: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """A function of matching elements. A number matches all."""
    if a.__class__ is not Array:
        if b.__class__ is not Array:
            return function(a, b)
        shape, left = b, [a] * len(b)
        right = b.values()
    else:
        shape, left = a, a.values()
        right = matching(a, b) if b.__class__ is Array else [b] * len(left)
    if shape.rank == 1:
        return Array(list(map(function, left, right)), shape.low)
    rows = [pairwise(function, x, y) for x, y in zip(left, right, strict=True)]
    return Array(rows, shape.low, shape.rank)


def broadcast(function: Callable[..., Any], *arguments: Any) -> Any:
    """`pairwise`, for any number of arguments."""
    shape = next((a for a in arguments if a.__class__ is Array), None)
    if shape is None:
        return function(*arguments)
    columns = [matching(shape, a) if a.__class__ is Array else [a] * len(shape) for a in arguments]
    items = [broadcast(function, *row) for row in zip(*columns, strict=True)]
    return Array(items, shape.low, shape.rank)


def total(a: Any) -> Number:
    result = 0
    if a.__class__ is not Array:
        return a
    for item in a.values():
        result = result + (item if a.rank == 1 else total(item))
    return result


def mean(a: Array) -> Number:
    return divide(total(a), len(flat(a)))


def _dot(a: list[Any], b: list[Any]) -> Number:
    result = 0
    for x, y in zip(a, b, strict=True):
        result = result + x * y
    return result


def squares(a: Any) -> Number:
    values = flat(a)
    return _dot(values, values)


def transposed(a: Array) -> Array:
    if not a:
        return Array([], rank=2)
    first = a.at(a.low)
    columns = zip(*(matching(first, row) for row in a.values()), strict=True)
    return Array([Array(list(column), a.low) for column in columns], first.low, 2)


def product(a: Array, b: Array) -> Any:
    """ADMB's `*` between arrays: a dot product, or a product of matrices."""
    if a.rank == 1 and b.rank == 1:
        return _dot(a.values(), matching(a, b))
    if (a.rank, b.rank) == (2, 1):
        return Array([_dot(matching(b, row), b.values()) for row in a.values()], a.low)
    if b.rank != 2 or a.rank > 2:
        raise Fault("only vectors and matrices can be multiplied. Use elem_prod.")
    columns = transposed(b)
    if a.rank == 1:
        return product(columns, a)
    if len(a) * len(b) * len(columns) > 10 * limits.ARRAY_ELEMENTS:
        raise too_large()
    require_room(len(a) * len(columns))
    return Array([product(columns, row) for row in a.values()], a.low, 2)


def choose(flag: Number, yes: Any, no: Any) -> Any:
    """`select`, for whatever a variable may hold. None is a value that was never set."""
    if yes is no or no is None:
        return yes
    if yes is None:
        return no
    if yes.__class__ is Array:
        if len(yes) != len(no):
            raise Fault("an array's size depends on a parameter, which is not supported.")
        return pairwise(lambda a, b: select(flag, a, b), yes, no)
    if not isinstance(yes, int | float | Node) and yes != no:
        raise Fault("text that depends on a parameter is not supported.")
    return select(flag, yes, no)
