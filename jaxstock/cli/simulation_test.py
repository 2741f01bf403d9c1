from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jaxstock as js
from jaxstock.cli import common


@common.diagnostic
def command(
    fit: "js.Fit",
    batch: "js.Batch",
    out: Path,
    replicates: Annotated[int, Option(help="The number of simulated data sets.")] = 250,
    without: Annotated[
        list[str] | None, Option(metavar="TABLE", help="Leave out an optional table.")
    ] = None,
    seed: common.Seed = 0,
    redraw: Annotated[
        bool, Option("--redraw", help="Redraw the process deviations, not only the observations.")
    ] = False,
    truth: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="A true parameter or setting in place of the fit's. Or, once, another fit: its "
            "results folder or its run.",
        ),
    ] = None,
) -> js.Result:
    """Simulate from the fit, or another truth, and refit, for bias and interval coverage."""
    return js.simulation_test(
        fit,
        replicates,
        without=without or (),
        seed=seed,
        batch=batch,
        redraw=redraw,
        truth=_truth(truth or []),
    )


def _truth(texts: list[str]) -> "js.Fit | dict[str, Any]":
    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).exists()):
        return js.load(texts[0], "fit") if Path(texts[0]).is_dir() else js.fit(texts[0])
    return {name: common.value_of(text) for name, text in common.pairs(texts, "--truth")}
