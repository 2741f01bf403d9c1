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
    posterior: Annotated[
        bool, Option("--posterior", help="Sample the posterior, and use its draws.")
    ] = False,
    seed: common.Seed = 0,
) -> js.Result:
    """Give reference points, and where the stock stands against them."""
    if not posterior:
        return js.reference_points(fit)
    from jaxstock.analysis import hooks
    from jaxstock.fitting.fit import live

    hooks.required(live(fit)[0], "reference_points", "stock status")
    sampled = js.sample(fit, seed=seed, batch=batch)
    sampled.save(out)
    return js.reference_points(sampled)
