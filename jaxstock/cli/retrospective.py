from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxstock as js
from jaxstock.cli import common

Lifespan = Annotated[
    float | None,
    Option(
        metavar="YEARS",
        help="In place of the model's. Above 15, Mohn's rho has a long-lived stock's limits.",
    ),
]


@common.diagnostic
def command(
    fit: "js.Fit",
    batch: "js.Batch",
    out: Path,
    names: Annotated[list[str] | None, Argument(help="Yearly series to follow.")] = None,
    peels: Annotated[int, Option(help="The most years to drop.")] = 5,
    lifespan: Lifespan = None,
) -> js.Result:
    """Refit without the last years, and give Mohn's rho."""
    return js.retrospective(fit, peels, names=names or None, batch=batch, lifespan=lifespan)
