from pathlib import Path
from typing import Annotated

from typer import Argument

import jaxstock as js
from jaxstock.cli import common


@common.diagnostic
def command(
    fit: "js.Fit",
    batch: "js.Batch",
    out: Path,
    names: Annotated[list[str] | None, Argument(help="Quantities to follow.")] = None,
) -> js.Result:
    """Refit without each index in turn, and show what moves."""
    return js.leave_one_out(fit, names=names or None, batch=batch)
