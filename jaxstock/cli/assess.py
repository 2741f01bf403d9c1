import sys
import webbrowser
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

from typer import Exit, Option

import jaxstock as js
from jaxstock.cli import common
from jaxstock.cli.retrospective import Lifespan
from jaxstock.core.errors import BatchError

_DRAWS = 1000


def command(
    run: common.Run,
    out: common.Out = common.RESULTS,
    changes: common.Set = None,
    start: common.Start = None,
    device: common.Device = "cpu",
    starts: Annotated[int, Option(help="Jittered restarts.", min=1)] = 30,
    peels: Annotated[int, Option(help="Retrospective peels, and hindcasts.", min=1)] = 5,
    replicates: Annotated[int, Option(help="Simulated data sets.", min=2)] = 100,
    sample: Annotated[bool, Option("--sample", help="Also sample the posterior.")] = False,
    seed: common.Seed = 0,
    backend: common.Backend = "auto",
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    restart: common.Restart = False,
    figures: common.Figures = None,
    no_open: Annotated[bool, Option("--no-open", help="Do not open a browser.")] = False,
    scenario: Annotated[
        list[str] | None, Option(metavar="NAME=A,B,C", help="One catch option for each value.")
    ] = None,
    years: Annotated[int, Option(help="How many years the catch options look ahead.", min=1)] = 10,
    lifespan: Lifespan = None,
    redraw: Annotated[
        bool, Option("--redraw", help="The simulation test also redraws the process deviations.")
    ] = False,
) -> None:
    """Fit, run the standard diagnostics, and open a report with status and catch options."""
    from jaxstock.analysis import hooks
    from jaxstock.analysis.common import seeds
    from jaxstock.analysis.project import checked_scenarios, default_scenarios
    from jaxstock.analysis.retrospective import require_lifespan
    from jaxstock.fitting.fit import live
    from jaxstock.report import overview

    formats = common.checked_formats(figures)
    seeds(seed, 0)
    if lifespan is not None:
        require_lifespan(lifespan)
    lists = common.value_lists(scenario, "--scenario")
    scenarios = [{name: value} for name, values in lists.items() for value in values]
    counts = {"starts": starts, "replicates": replicates, "years": years, "draws": _DRAWS}
    common.require_within_limits(counts | {"scenario": scenario})
    fit = common.fit_run(run, out, changes, start, device)
    problem = live(fit)[0]
    if scenarios or problem.model.project:
        checked_scenarios(problem, scenarios or [{}], years, _DRAWS)
    checkpoints = common.Checkpoints(out, "assess", backend, workers, scheduler, restart)
    batch, done = checkpoints.batch, dict[str, Any]()

    def catch_options() -> js.Result:
        hooks.required(problem, "project", "a table of catch options")
        source, options = done.get("Posterior", fit), scenarios or default_scenarios(fit)
        return js.project(source, options, years=years, draws=_DRAWS, seed=seed, batch=batch)

    diagnostics: dict[str, Callable[[], js.Result]] = {
        "Jitter": lambda: js.jitter(fit, starts, seed=seed, batch=batch),
        "Profiles": lambda: js.profile(fit, batch=batch),
        "Retrospective": lambda: js.retrospective(fit, peels, batch=batch, lifespan=lifespan),
        "Simulation test": lambda: js.simulation_test(
            fit, replicates, seed=seed, batch=batch, redraw=redraw
        ),
    }
    if "laplace" in fit.components:
        diagnostics["Laplace check"] = lambda: js.laplace_check(fit, seed=seed, batch=batch)
    if sample:
        diagnostics["Posterior"] = lambda: js.sample(fit, seed=seed, batch=batch)
    diagnostics |= {
        "Residuals": lambda: js.residuals(fit, seed=seed),
        "Hindcast": lambda: js.hindcast(fit, peels, batch=batch),
        "Leave one out": lambda: js.leave_one_out(fit, batch=batch),
        overview.STATUS: lambda: js.reference_points(fit),
        overview.OPTIONS: catch_options,
    }
    record = _run_each(fit, diagnostics, done)
    results = [fit, *done.values(), record]
    for result in results:
        common.save_with_report(result, out, True, formats)
    checkpoints.clear()
    report = js.write_report(out)
    _print(results)
    print(f"\nThe report is {report}")
    if sys.stdout.isatty() and not no_open:
        webbrowser.open(report.resolve().as_uri())
    if not all(result.trusted for result in results):
        raise Exit(1)


def _run_each(
    fit: "js.Fit", diagnostics: Mapping[str, Callable[[], js.Result]], done: dict[str, Any]
) -> js.Result:
    """Put each diagnostic's result in `done`, and return a record of those that gave none."""
    from jaxstock.analysis import hooks
    from jaxstock.analysis.common import result_of

    checks, not_applicable = [], {}
    for name, diagnostic in diagnostics.items():
        try:
            result = diagnostic()
            _ = result.charts  # They may be made late, and must not fail while saving.
            done[name] = result
        except (BatchError, OSError, MemoryError):
            raise  # These would stop every diagnostic, and the checkpoints keep what is done.
        except hooks.NotApplicable as error:
            not_applicable[name] = str(error)
        except js.InputError as error:
            checks.append(js.Check(name, "warn", f"not run. {error}"))
        except Exception as error:
            checks.append(js.Check(name, "fail", f"not run. {type(error).__name__}: {error}"))
    table = {"diagnostic": list(diagnostics), "run": [name in done for name in diagnostics]}
    details = {"not_applicable": not_applicable}
    return result_of(
        fit, "assessment", "Diagnostics run", {"assessment": table}, checks, [], details=details
    )


def _print(results: Sequence[js.Result]) -> None:
    from jaxstock.report import overview

    print(results[0].title)
    for result, check in overview.distinct_checks(results):
        print(f"  {check.status.upper():4}  {result.kind}, {check.name}: {check.message}")
    for name, reason in overview.not_applicable(results).items():
        if name not in (overview.STATUS, overview.OPTIONS):
            print(f"  n/a   {name}: {reason}")
    for advice in filter(None, (overview.status(results), overview.catch_options(results))):
        print(f"\n{advice}")
