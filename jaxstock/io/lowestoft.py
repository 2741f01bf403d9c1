"""Lowestoft files, the format of ICES assessments, as the rows of a declared table.

Each begins with a title and a line that is not used. A file by year and age then has its first
and last year, its first and last age, a format code, and the values. A survey file has, for each
survey, a name, its years, a line that ends with its start and end as shares of the year, its
ages, and a row a year that begins with the effort. Words after a line's numbers are a comment.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxstock.core import limits
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.core.table import Column, Rows, Table
from jaxstock.io import cells
from jaxstock.io.columns import converted, ordered
from jaxstock.io.sources import File, decode, with_unix_line_ends

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.I | re.A)
_MISSING = ("NA", "NAN", "N/A")
# Whether each format code has a row a year, and a column an age.
_FORMATS = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}
_MOST_AGES = 1000
_BLANK = " \t,;\xa0"
_TITLE_LINES = 2
# Enough of a file to tell its format by.
HEAD_BYTES = 4000


class _Refusal(InputError):
    """`line` says how far the reading got."""

    line = 0


class _Line(NamedTuple):
    place: str
    number: int
    text: str
    # The numbers that it begins with, and the first word after them.
    values: list[float]
    word: str

    def refusal(self, message: str) -> InputError:
        error = _Refusal(f"{self.place}: {message}")
        error.line = self.number
        return error


class _Block(NamedTuple):
    """Values by year and age, with the line of each year."""

    years: np.ndarray
    ages: np.ndarray
    values: np.ndarray
    lines: np.ndarray


def is_lowestoft(file: File, table: Table) -> bool:
    """Whether a file that was named for a table is in this format, and not an ordinary table."""
    suffix = file.path.suffix.lower()
    if not table.lowestoft or suffix in (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods"):
        return False
    if file.path.name.casefold() == table.lowestoft.casefold():
        return True
    # No row of a table is a single number, as the count of surveys and the format code are.
    text = file.content[:HEAD_BYTES].decode("latin-1").replace("\0", "")
    head = with_unix_line_ends(text.lstrip("\xef\xbb\xbf\xff\xfe")).split("\n")
    filled = [line for line in head if line.strip(_BLANK)]
    at = 1 if "series" in table.columns else 4
    lone = head[at : at + 1] + filled[at : at + 1]
    return any(re.fullmatch(r"\s*\d+[\s,]*([^\d\s,;.].*)?", line) for line in lone)


def read_lowestoft(file: File, table: Table, encoding: str | None = None) -> Rows:
    """A survey file if the table has a column `series`, and otherwise a file by year and age."""
    texts = decode(file.content, file.path, encoding).split("\n")
    filled = [number for number, text in enumerate(texts, 1) if text.strip(_BLANK)]
    # An empty line at the top may be the title, or lie above it. A file fits only one of the two,
    # since the lines that follow differ in their counts of numbers.
    refusals = []
    for title_end in sorted({max(end, _TITLE_LINES) for end in (0, *filled[:_TITLE_LINES])}):
        try:
            return _rows(file.path, _lines(str(file.path), texts, title_end), table)
        except _Refusal as refusal:
            refusals.append(refusal)
    raise max(refusals, key=lambda refusal: refusal.line)


def _rows(path: Path, lines: list[_Line], table: Table) -> Rows:
    source = str(path)
    if not lines:
        raise _Refusal(f"{source} has nothing below its two lines of title.")
    named: dict[str, list[Any]]
    notes: list[Check] = []
    if "series" in table.columns:
        surveys = list(_surveys(lines, notes))
        if "age" not in table.columns:
            surveys = _summed(source, surveys, notes)
        parts = [_long(block) | _about(block, name, time) for name, time, block in surveys]
        named = {key: [cell for part in parts for cell in part[key]] for key in parts[0]}
        named["index"] = named.pop("value")
        if "timing" not in table.columns:
            named["year"] = np.add(named["year"], named["timing"]).tolist()
    else:
        named = _long(_by_year_and_age(lines))
        value = next(name for name in table.columns if name not in ("year", "age"))
        named[value] = named.pop("value")
        notes += _other_catches(path)
    numbers = np.array(named["line"])
    declared = {name: column for name, column in table.columns.items() if name in named}
    kept = {name: _cells(named[name], column, name) for name, column in declared.items()}
    rows = converted(source, numbers, kept, declared, cells.Numbers([], "", "."), table)
    return replace(ordered(rows, table), notes=tuple(notes))


def _other_catches(path: Path) -> list[Check]:
    """Warn of files beside cn.dat that SAM's users keep further fleets and tags in."""
    beside = path.parent.iterdir() if path.name.casefold() == "cn.dat" else ()
    further = re.compile(r"(cn_|tag).*\.dat(\.txt)?", re.I)
    names = sorted(file.name for file in beside if further.fullmatch(file.name))
    message = (
        f"{path.parent}: not read: {', '.join(names)}. The result takes no account of further "
        "catch fleets or of tags."
    )
    return [Check("Unread files", "warn", message)] if names else []


def _lines(source: str, texts: list[str], title_end: int) -> list[_Line]:
    """The lines below the title, but for those that are empty."""
    found = []
    for number, line in enumerate(texts[title_end:], title_end + 1):
        here, values, word = _Line(f"{source}, line {number}", number, line, [], ""), [], ""
        if attribute := re.match(r"\s*#+'\s*@\s*(\S*)", line):
            raise here.refusal(
                f"SAM's attribute '{attribute[1]}' is not implemented. Remove it, if "
                "the assessment can do without."
            )
        bare = line.partition("#")[0]
        numeric = re.match(r"[\d\s.,eE+-]*", bare)
        if numeric and re.search(r"\d,\d", numeric[0]) and re.search(r"\d\s+[\d-]", numeric[0]):
            raise here.refusal("a number holds a comma. Write it with a decimal point.")
        for token in bare.replace(",", " ").translate(cells.MINUS_SIGNS).split():
            if token.upper() in _MISSING:
                values.append(math.nan)
            elif _NUMBER.fullmatch(token) and math.isfinite(value := _number(token)):
                values.append(value)
            else:
                word = token
                break
        if line.strip(_BLANK):
            found.append(here._replace(values=values, word=word))
    return found


def _number(token: str) -> float:
    return float(token.lower().replace("d", "e"))


def _next(rest: Iterator[_Line], after: _Line, what: str) -> _Line:
    """The next line that is not a whole line of comment."""
    for line in rest:
        if not line.text.lstrip().startswith("#"):
            return line
    raise after.refusal(f"the file ends here, without {what}.")


def _range(line: _Line, what: str, least: int, most: int) -> np.ndarray:
    ends = line.values[:2]
    if len(ends) < 2 or not all(end.is_integer() for end in ends):
        raise line.refusal(f"this should hold the first and last {what}, as two whole numbers.")
    first, last = map(int, ends)
    if not least <= first <= last < first + most or last > 10**6:
        raise line.refusal(f"{first} to {last} is not a range of {what}s. Correct it.")
    return np.arange(first, last + 1)


def _by_year_and_age(lines: list[_Line]) -> _Block:
    rest = iter(lines)
    year_line = _next(rest, lines[0], "its years")
    years = _range(year_line, "year", 0, limits.YEARS)
    age_line = _next(rest, year_line, "its ages")
    ages = _range(age_line, "age", 0, _MOST_AGES)
    code_line = _next(rest, age_line, "its format code")
    if len(code_line.values) != 1 or code_line.values[0] not in _FORMATS:
        raise code_line.refusal(
            "this should hold the format code: 1 for a value a year and age, 2 for one an age, 3 "
            "for a single value, or 5 for one a year."
        )
    code = int(code_line.values[0])
    by_year, by_age = _FORMATS[code]
    rows = [line for line in rest if line.values or _is_broken_row(line)]
    height, width = years.size if by_year else 1, ages.size if by_age else 1
    why = (
        f"line {age_line.number} gives the ages {ages[0]} to {ages[-1]}"
        if by_age
        else f"the format code is {code}"
    )
    for row, year in zip(rows, years, strict=False):
        # A row may end with its own year.
        if len(row.values) < width or row.values[width:] not in ([], [year]):
            raise _wrong_width(row, width, why)
    if len(rows) != height:
        why = f"line {year_line.number} gives the years {years[0]} to {years[-1]}"
        raise (rows[: height + 1] or [code_line])[-1].refusal(
            f"there are {len(rows)} rows where {height} should be, as "
            f"{why if by_year else f'the format code is {code}'}. Correct one or the other."
        )
    values = np.broadcast_to([row.values[:width] for row in rows], (years.size, ages.size))
    return _Block(years, ages, values, np.broadcast_to([row.number for row in rows], years.shape))


def _is_broken_row(line: _Line) -> bool:
    """Whether a line that begins with no number is mostly numbers all the same."""
    tokens = line.text.partition("#")[0].split()
    return 2 * sum(bool(_NUMBER.fullmatch(token)) for token in tokens) > len(tokens)


def _wrong_width(row: _Line, width: int, why: str) -> InputError:
    count = len(row.values)
    before = f" before '{row.word:.30}'" if row.word and count < width else ""
    return row.refusal(
        f"this row has {count} value{'' if count == 1 else 's'}{before} where {width} should be, "
        f"as {why}. Correct one or the other."
    )


def _surveys(lines: list[_Line], notes: list[Check]) -> Iterator[tuple[str, float, _Block]]:
    """Each survey's name, its mid-time, and its catch for a unit of effort."""
    rest, names, name = iter(lines), set[str](), None
    for line in rest:
        if not line.values or (line.word and len(line.values) == 1):
            # Of several lines of words, the last that is no comment is the name.
            name = name if name and line.text.lstrip().startswith("#") else line
            continue
        if name is None:
            raise line.refusal(
                "a survey's name should be here. If this row belongs to the survey above, correct "
                "that survey's years."
            )
        title = base = " ".join(name.text.split()).strip("\"',;# ") or "survey"
        while title in names:
            title = f"{base} ({len(names) + 1})" if title == base else f"{title}'"
        names.add(title)
        yield title, *_survey(title, line, rest, notes)
        name = None
    if not names:
        raise lines[-1].refusal("the file ends here, without a survey.")


def _survey(
    name: str, year_line: _Line, rest: Iterator[_Line], notes: list[Check]
) -> tuple[float, _Block]:
    years = _range(year_line, "year", 0, limits.YEARS)
    time_line = _next(rest, year_line, f"the timing of '{name}'")
    if len(time_line.values) != 4 or not 0 <= time_line.values[2] <= time_line.values[3] <= 1:
        raise time_line.refusal(
            f"this should hold four numbers, ending with the start and end of '{name}' as shares "
            "of the year, such as 1 1 0.5 0.75."
        )
    age_line = row = _next(rest, time_line, f"the ages of '{name}'")
    ages = _range(age_line, "age", -1, _MOST_AGES)
    if ages[0] < 0 and ages.size > 1:
        raise age_line.refusal("an index without ages has the range -1 -1. Correct it.")
    width, rows = 1 + ages.size, []
    why = f"it begins with the effort, and line {age_line.number} gives the ages "
    why += f"{ages[0]} to {ages[-1]}"
    for year in years:
        what = f"the row of '{name}' for {year}, which line {year_line.number} includes"
        rows.append(row := _next(rest, row, what))
        if not row.values and not _is_broken_row(row):
            raise row.refusal(f"this should be {what}. Add the row, or correct the years.")
        if len(row.values) < width:
            raise _wrong_width(row, width, why)
        if row.values[0] == 0 and any(value > 0 for value in row.values[1:width]):
            raise row.refusal("the effort, which comes first and divides the row, is 0.")
    spare = [row.values[width:] not in ([], [year]) for row, year in zip(rows, years, strict=True)]
    if any(spare):
        # Narrowing the range is how older ages are left out, but then no row is the odd one.
        widths = [len(row.values) for row in rows]
        usual = max(widths, key=widths.count)
        for row in (row for row in rows if len(row.values) != usual):
            raise _wrong_width(row, usual, f"the other rows of '{name}' have {usual}")
        message = (
            f"{age_line.place}: '{name}' has the ages {ages[0]} to {ages[-1]}, but its rows have "
            f"{usual - 1} values after the effort. Only the first {ages.size} were used. Correct "
            "the ages, or remove the rest."
        )
        notes.append(Check("Unused ages", "warn", message))
    table = np.array([row.values[:width] for row in rows])
    effort, caught = table[:, :1], table[:, 1:]
    values = np.divide(
        caught, effort, out=np.full(caught.shape, -1.0), where=(effort > 0) & (caught >= 0)
    )
    block = _Block(years, ages, values, np.array([row.number for row in rows]))
    return (time_line.values[2] + time_line.values[3]) / 2, block


def _summed(
    source: str, surveys: list[tuple[str, float, _Block]], notes: list[Check]
) -> list[tuple[str, float, _Block]]:
    """For a table without ages: each year's total, which is missing if any of its ages is."""
    totals, described = [], []
    for name, time, block in surveys:
        whole = (block.values >= 0).all(axis=1, keepdims=True)
        values = np.where(whole, block.values.sum(axis=1, keepdims=True), -1.0)
        totals.append((name, min(time, 0.999), block._replace(ages=block.ages[:1], values=values)))
        span = f"ages {block.ages[0]} to {block.ages[-1]}" if block.ages[0] >= 0 else "no ages"
        described.append(f"'{name}' ({span}, {whole.sum()} of {whole.size} years complete)")
    message = (
        f"{source}: this model takes each survey as an index of the whole stock, so these were "
        f"summed over their ages: {', '.join(described)}. Leave out any that is not one."
    )
    notes.append(Check("Survey ages", "warn", message))
    return totals


def _long(block: _Block) -> dict[str, list[Any]]:
    count = block.ages.size
    return {
        "line": block.lines.repeat(count).tolist(),
        "year": block.years.repeat(count).tolist(),
        "age": np.tile(block.ages, block.years.size).tolist(),
        "value": block.values.ravel().tolist(),
    }


def _about(block: _Block, name: str, time: float) -> dict[str, list[Any]]:
    return {"series": [name] * block.values.size, "timing": [time] * block.values.size}


def _cells(values: list[Any], column: Column, name: str) -> list[str]:
    """As text. The format's marks of a missing value are emptied where a column refuses them."""
    if column.kind == "text":
        return values
    coded = column.missing != "error" and name not in ("year", "age")
    least = -math.inf
    if coded and (column.positive or column.minimum == 0):
        least = math.ulp(0.0) if column.positive else 0.0
    return [repr(value) if value >= least else "" for value in values]
