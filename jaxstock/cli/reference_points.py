from pathlib import Path

import jaxstock as js
from jaxstock.cli import common


@common.diagnostic
def command(fit: "js.Fit", batch: "js.Batch", out: Path) -> js.Result:
    """Give reference points, and where the stock stands against them."""
    return js.reference_points(fit)
