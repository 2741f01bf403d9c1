from pathlib import Path
from typing import Annotated

from typer import Option

import jaxstock as js
from jaxstock.cli import common

Over = Annotated[
    list[str] | None,
    Option(metavar="NAME=FROM:TO:COUNT", help="Sample at each value, and pool by DIC weights."),
]


@common.diagnostic
def command(
    fit: "js.Fit",
    batch: "js.Batch",
    out: Path,
    method: Annotated[str, Option(help="nuts or metropolis.")] = "nuts",
    chains: Annotated[int, Option(help="The number of chains.")] = 4,
    draws: Annotated[int, Option(help="Draws kept from each chain.")] = 1000,
    warmup: Annotated[int, Option(help="Draws that each chain spends adapting.")] = 500,
    thin: Annotated[int | None, Option(help="Transitions for each kept draw.")] = None,
    target_accept: Annotated[float | None, Option(help="The acceptance rate to adapt to.")] = None,
    over: Over = None,
    seed: common.Seed = 0,
    admb: common.Admb = False,
    predictive_check: Annotated[
        bool, Option("--predictive-check", help="Also simulate the marked data from the draws.")
    ] = False,
) -> js.Result:
    """Sample the posterior by MCMC."""
    posterior = js.sample(
        fit,
        method=method,
        chains=chains,
        draws=draws,
        warmup=warmup,
        thin=thin,
        target_accept=target_accept,
        seed=seed,
        over=common.value_lists(over, "--over"),
        batch=batch,
    )
    if admb:
        js.admb.write(fit, out, posterior=posterior)
    if not predictive_check:
        return posterior
    posterior.save(out)
    print(posterior.summary(), end="\n\n")
    return js.predictive_check(posterior, seed=seed)
