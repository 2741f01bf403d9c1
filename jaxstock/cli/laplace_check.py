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
    replicates: Annotated[int, Option(help="The number of simulated data sets.")] = 200,
    seed: common.Seed = 0,
) -> js.Result:
    """Check the Laplace approximation by simulation."""
    return js.laplace_check(fit, replicates, seed=seed, batch=batch)
