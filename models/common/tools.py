"""What the tools share: they take files and flags, or a fit, and no run file."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import jaxstock as js


def read(
    source: Any,
    table: js.Table,
    name: str,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    *,
    mappable: bool = False,
) -> js.Rows:
    """js.read_table, with remedies that a tool's user can apply."""
    try:
        return js.read_table(source, table, name=name, columns=columns, decimal=decimal)
    except js.InputError as error:
        mapping = r', or map it with --column \1=\2, or columns={"\1": "\2"}' if mappable else ""
        text = re.sub(
            r', or map it in the run file with columns = { (\S+) = "(.*)" }', mapping, str(error)
        )
        text = re.sub(r', or set sheet = "..." for this table in the run file', "", text)
        raise js.InputError(text.replace("for this table in the run file", "(--decimal)")) from None


def carried(checks: Iterable[js.Check], which: str = "the fit") -> list[js.Check]:
    """A fit's warnings and failures, for the verdict of what is made from it."""
    return [
        js.Check(check.name, check.status, f"in {which}: {check.message}")
        for check in checks
        if check.status != "pass"
    ]
