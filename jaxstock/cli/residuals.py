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
    method: Annotated[
        str, Option(help="auto, one_step_gaussian, one_step_generic or full_gaussian.")
    ] = "auto",
    seed: common.Seed = 0,
) -> js.Result:
    """Test one-step-ahead residuals for bias, normality and autocorrelation."""
    return js.residuals(fit, method=method, seed=seed)
