from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxstock as js
from jaxstock.cli import common


@common.diagnostic
def command(
    fit: "js.Fit",
    batch: "js.Batch",
    out: Path,
    names: Annotated[
        list[str] | None, Argument(help="Quantities or elements, such as rho 'recruits[1990]'.")
    ] = None,
    level: Annotated[float, Option(help="The confidence level.")] = 0.95,
    surface: Annotated[bool, Option("--surface", help="Profile two names together.")] = False,
    points: Annotated[int, Option(help="Grid points along each side of a surface.")] = 15,
    values: Annotated[
        list[str] | None,
        Option(metavar="NAME=FROM:TO:COUNT", help="Also profile a quantity at these values."),
    ] = None,
) -> js.Result:
    """Profile likelihoods and their intervals."""
    if not surface:
        chosen = common.value_lists(values, "--values")
        return js.profile(fit, names or None, level=level, batch=batch, values=chosen)
    if not names or len(names) != 2 or values:
        raise js.InputError("--surface needs exactly two names, and takes no --values.")
    return js.surface(fit, names[0], names[1], level=level, points=points, batch=batch)
