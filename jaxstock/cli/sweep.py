from pathlib import Path
from typing import Annotated

from typer import Option

import jaxstock as js
from jaxstock.cli import common


@common.diagnostic
def command(
    fit: "js.Fit",
    batch: "js.Batch",
    out: Path,
    grid: Annotated[
        list[str] | None,
        Option(metavar="NAME=FROM:TO:COUNT", help="A setting or parameter. Or list: NAME=A,B,C."),
    ] = None,
    table: Annotated[
        Path | None, Option(metavar="FILE", help="A table with a column a name, and a row a fit.")
    ] = None,
) -> js.Result:
    """Refit over a grid, or a table, of settings or fixed parameter values."""
    if (table is None) == (not grid):
        raise js.InputError("Give either --grid NAME=FROM:TO:COUNT or --table FILE.")
    if table is None:
        return js.sweep(fit, common.value_lists(grid, "--grid"), batch=batch)
    columns = {name: values.tolist() for name, values in js.read_table(table).items()}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    known = fit.details["settings"]
    return js.sweep(
        fit, [{k: _typed(v, known.get(k)) for k, v in r.items()} for r in rows], batch=batch
    )


def _typed(cell: object, setting: object) -> object:
    """A table's numbers are all floats, and its true and false are text."""
    if isinstance(cell, str):
        return cell if isinstance(setting, str) else common.value_of(cell) if cell else None
    is_whole = isinstance(cell, float) and cell.is_integer()
    return int(cell) if isinstance(cell, float) and is_whole and type(setting) is int else cell
