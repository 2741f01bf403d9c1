"""How a model declares its input tables, and the rows it gets back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

from jaxstock.core.check import Check
from jaxstock.core.errors import InputError


@dataclass(frozen=True)
class Column:
    """One column of a table.

    `kind` "number" gives floats, "integer" and "month" integers, "date" NumPy days and "text"
    strings. "any" gives floats, or strings if the column holds no number.
    A column with a `default` may be absent or have empty cells; `math.nan` is a valid default.
    `missing` says what an empty cell means otherwise: an "error", "skip" the row, or "keep" it
    as NaN. `minimum` and `maximum` are inclusive; `positive` also refuses zero.
    `plus_group` lets the largest value be written like `6+`, and adds the column `NAME_plus`,
    which is true in those rows. A date may also come from Year, Month and Day columns.
    `codes` are numbers that stand for an empty cell, such as -9.
    """

    kind: Literal["number", "integer", "month", "date", "text", "any"] = "number"
    _: KW_ONLY
    default: float | str | None = None
    missing: Literal["error", "skip", "keep"] = "error"
    minimum: float | None = None
    maximum: float | None = None
    positive: bool = False
    aliases: tuple[str, ...] = ()
    plus_group: bool = False
    codes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Table:
    """One input table.

    Rows are sorted by the `key` columns, and a repeated key is refused. A `consecutive` column
    may have no gaps. `wide=("length", "count")` also accepts one column a bin, headed by its
    length. `by_series=("series", "index")` also accepts one column a series, headed by its name,
    where an empty cell gives no row. `others` reads every undeclared column too, under its own
    header. An `optional` table that is absent has no rows. `headers` rewrites the header's
    texts, for a format that goes by position. `lowestoft` names a Lowestoft file, such as
    "cn.dat", that may stand for a table of `year`, `age` and one value, or for one of `series`,
    `year` and `index` with any of `age` and `timing`.
    """

    columns: Mapping[str, Column]
    _: KW_ONLY
    key: tuple[str, ...] = ()
    consecutive: str | None = None
    wide: tuple[str, str] | None = None
    others: Column | None = None
    optional: bool = False
    by_series: tuple[str, str] | None = None
    headers: Callable[[list[str]], list[str]] | None = None
    lowestoft: str = ""


@dataclass(frozen=True, eq=False)
class Rows(Mapping[str, np.ndarray]):
    """A table as read: an array a column, and the line of `source` that each row came from.

    `notes` are lines for the verdict, on what was left out or assumed while reading.
    """

    columns: Mapping[str, np.ndarray]
    source: str
    lines: np.ndarray
    notes: tuple[Check, ...] = ()

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def __deepcopy__(self, memo: object) -> "Rows":
        columns = {name: values.copy() for name, values in self.columns.items()}
        return Rows(columns, self.source, self.lines.copy(), self.notes)

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.lines.size

    def select(self, keep: np.ndarray) -> "Rows":
        """The rows picked by a mask or by positions."""
        columns = {name: values[keep] for name, values in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[keep])

    def refuse(self, bad: np.ndarray, message: str) -> None:
        """Raise for the first row where `bad` holds. `{column}` in the message is its value."""
        if np.any(bad):
            row = int(np.argmax(bad))
            for name, values in self.columns.items():
                message = message.replace("{" + name + "}", str(values[row]))
            raise InputError(f"{self.source}, line {self.lines[row]}: {message}")
