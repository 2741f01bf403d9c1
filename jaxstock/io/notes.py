"""Lines for the verdict on what reading left out or assumed."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from jaxstock.compiling.inputs import Inputs
from jaxstock.core.check import Check
from jaxstock.core.table import Rows

_MATTERS = re.compile(
    r"(log|ln)?(cvs?|ses?|sds?|sem|std(err(or)?|dev)?|stdev|sigma|var(iance)?|err(or)?s?)(log|ln)?"
    r"|standard(error|deviation)s?|coef(ficient)?(of)?var(iation)?|precision|uncertainty"
    r"|(sd|stdev)fac(tor)?[cie]?"
    r"|weight(s|ing)?|wts?|wgt|wght|lambda|(eff(ective)?)?sample(size)?s?|nsamp|neff|effn|ess"
    r"|months?|mon|mo|mnth|mth|season|seas|quarter|qtr|timing|date"
    r"|fleet|gear|series|survey|sex|units?"
)
_MOST_NAMED = 30


def input_checks(inputs: Inputs) -> list[Check]:
    """The notes of all the tables behind a fit."""
    tables = [rows for rows in inputs.tables.values() if isinstance(rows, Rows)]
    return list(dict.fromkeys(note for rows in tables for note in rows.notes))


def words_of(header: str) -> list[str]:
    """The words of a header, split at punctuation, digits and inner capitals."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    return re.findall(r"[^\W\d_]+", text.casefold())


def matters(header: str) -> bool:
    """Whether a column looks like one that would change a fit: an error, a weight or a timing."""
    words = words_of(header)
    return any(_MATTERS.fullmatch(word) for word in [*words, "".join(words)])


def listed(names: Iterable[object]) -> str:
    quoted = [f"'{name!s:.40}'" for name in names]
    rest = len(quoted) - _MOST_NAMED
    return ", ".join(quoted[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")


def unused_columns(source: str, unused: Sequence[str], used: Iterable[str]) -> list[Check]:
    if not unused:
        return []
    message = f"{source}: not used: {listed(unused)}."
    weighty = [name for name in unused if matters(name)]
    if not weighty:
        return [Check("Unused columns", "pass", message)]
    message += (
        f" The result takes no account of {listed(weighty)}, which may matter. This table's "
        f"columns are {listed(used)}: rename a column that is one of them, or else remove it."
    )
    return [Check("Unused columns", "warn", message)]


def doubtful_series(source: str, headers: Sequence[str]) -> Check:
    return Check(
        "Doubtful series",
        "warn",
        f"{source}: read as a series, though named like a catch, an effort, an error or a "
        f"covariate: {listed(headers)}. Remove a column that is no series, and rename one that is.",
    )


def read_as_zero(source: str, count: int, line: int, header: str) -> Check:
    return Check(
        "Missing cells",
        "warn",
        f"{source}: {count:,} missing {'cell was' if count == 1 else 'cells were'} read as zero, "
        f"the first on line {line} under {header}. Write 0 where none were found. If a value is "
        "unknown, zero is wrong: fill it in, or empty its whole row.",
    )
