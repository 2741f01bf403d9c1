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
    starts: Annotated[int, Option(help="The number of restarts.")] = 50,
    spread: Annotated[float, Option(help="Their spread, as a share of each range.")] = 0.1,
    seed: common.Seed = 0,
) -> js.Result:
    """Restart from scattered values, and list the distinct optima."""
    return js.jitter(fit, starts, spread=spread, seed=seed, batch=batch)
