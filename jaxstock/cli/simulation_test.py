from pathlib import Path
from typing import Annotated

from typer import Option

import jaxstock as js
from jaxstock.cli import common


@common.diagnostic
def command(
    fit: js.Fit,
    batch: js.Batch,
    out: Path,
    replicates: Annotated[int, Option(help="The number of simulated data sets.")] = 250,
    without: Annotated[
        list[str] | None, Option(metavar="TABLE", help="Leave out an optional table.")
    ] = None,
    seed: common.Seed = 0,
) -> js.Result:
    """Simulate from the fit and refit, for bias and interval coverage."""
    return js.simulation_test(fit, replicates, without=without or (), seed=seed, batch=batch)
