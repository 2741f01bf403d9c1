from pathlib import Path
from typing import Annotated

from typer import Option

import jaxstock as js
from jaxstock.cli import common
from jaxstock.cli.sample import Over


@common.diagnostic
def command(
    fit: "js.Fit",
    batch: "js.Batch",
    out: Path,
    scenario: Annotated[
        list[str] | None, Option(metavar="NAME=A,B,C", help="One scenario for each value.")
    ] = None,
    years: Annotated[int, Option(help="How many years ahead.")] = 10,
    draws: Annotated[int, Option(help="How many draws to project.")] = 1000,
    posterior: Annotated[
        bool, Option("--posterior", help="Draw by MCMC, even if there is no need.")
    ] = False,
    over: Over = None,
    seed: common.Seed = 0,
    catch_options: Annotated[
        bool, Option("--catch-options", help="Add catches of 0 to 1.5 times the recent catch.")
    ] = False,
    no_fallback: Annotated[
        bool, Option("--no-fallback", help="Fail, not sample, if the approximation does not hold.")
    ] = False,
) -> js.Result:
    """Project the stock under catch, F or effort scenarios. --over implies --posterior."""
    from jaxstock.analysis.project import checked_scenarios, default_scenarios
    from jaxstock.analysis.project.draws import sample_for
    from jaxstock.fitting.fit import live

    lists = common.value_lists(scenario, "--scenario")
    scenarios = [{name: value} for name, values in lists.items() for value in values]
    if catch_options:
        offered = default_scenarios(fit)
        if offered == [{}]:
            raise js.InputError(
                "This model gives no recent catch to make options from. List them with --scenario."
            )
        scenarios += [option for option in offered if option not in scenarios]
    scenarios = scenarios or [{}]
    checked_scenarios(live(fit)[0], scenarios, years, draws)
    source: js.Fit | js.Posterior = fit
    if posterior or over:
        source = sample_for(fit, draws, seed, batch, common.value_lists(over, "--over"))
        source.save(out)
    return js.project(
        source,
        scenarios,
        years=years,
        draws=draws,
        seed=seed,
        batch=batch,
        fallback=not no_fallback,
    )
