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
        list[str],
        Option(metavar="NAME=FROM:TO:COUNT", help="A setting or parameter. Or list: NAME=A,B,C."),
    ],
) -> js.Result:
    """Refit over a grid of settings or fixed parameter values."""
    return js.sweep(fit, common.value_lists(grid, "--grid"), batch=batch)
