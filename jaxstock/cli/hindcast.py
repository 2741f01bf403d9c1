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
    peels: Annotated[int, Option(help="How many of the last years to forecast.")] = 5,
) -> js.Result:
    """Forecast each index a year ahead, and test the runs in its residuals."""
    return js.hindcast(fit, peels, batch=batch)
