from pathlib import Path
from typing import Annotated

from typer import Option

import jaxstock as js
from jaxstock.analysis.project import checked_scenarios
from jaxstock.cli import common
from jaxstock.cli.sample import Over
from jaxstock.fitting.fit import live


@common.diagnostic
def command(
    fit: js.Fit,
    batch: js.Batch,
    out: Path,
    scenario: Annotated[
        list[str] | None, Option(metavar="NAME=A,B,C", help="One scenario for each value.")
    ] = None,
    years: Annotated[int, Option(help="How many years ahead.")] = 10,
    draws: Annotated[int, Option(help="How many draws to project.")] = 1000,
    posterior: Annotated[
        bool, Option("--posterior", help="Draw by MCMC, not from the normal approximation.")
    ] = False,
    over: Over = None,
    seed: common.Seed = 0,
) -> js.Result:
    """Project the stock under catch, F or effort scenarios. --over implies --posterior."""
    lists = common.value_lists(scenario, "--scenario")
    scenarios = [{name: value} for name, values in lists.items() for value in values] or [{}]
    checked_scenarios(live(fit)[0], scenarios, years, draws)
    if not (posterior or over):
        return js.project(fit, scenarios, years=years, draws=draws, seed=seed, batch=batch)
    cases = common.value_lists(over, "--over")
    source = js.sample(fit, draws=max(-(-draws // 4), 1000), seed=seed, over=cases, batch=batch)
    source.save(out)
    return js.project(source, scenarios, years=years, draws=draws, seed=seed, batch=batch)
