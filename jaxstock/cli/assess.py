import sys
import webbrowser
from collections.abc import Callable
from typing import Annotated

from typer import Exit, Option

import jaxstock as js
from jaxstock.analysis.common import result_of, seeds
from jaxstock.cli import common
from jaxstock.core.errors import BatchError


def command(
    run: common.Run,
    out: common.Out = common.RESULTS,
    changes: common.Set = None,
    start: common.Start = None,
    device: common.Device = "cpu",
    starts: Annotated[int, Option(help="Jittered restarts.", min=1)] = 30,
    peels: Annotated[int, Option(help="Retrospective peels.", min=1)] = 5,
    replicates: Annotated[int, Option(help="Simulated data sets.", min=2)] = 100,
    sample: Annotated[bool, Option("--sample", help="Also sample the posterior.")] = False,
    seed: common.Seed = 0,
    backend: common.Backend = "auto",
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    restart: common.Restart = False,
    figures: common.Figures = None,
    no_open: Annotated[bool, Option("--no-open", help="Do not open a browser.")] = False,
) -> None:
    """Fit, run the standard diagnostics, and open a report with a checklist."""
    formats = common.checked_formats(figures)
    seeds(seed, 0)
    fit = common.fit_run(run, out, changes, start, device)
    checkpoints = common.Checkpoints(out, "assess", backend, workers, scheduler, restart)
    batch = checkpoints.batch
    diagnostics: dict[str, Callable[[], js.Result]] = {
        "Jitter": lambda: js.jitter(fit, starts, seed=seed, batch=batch),
        "Profiles": lambda: js.profile(fit, batch=batch),
        "Retrospective": lambda: js.retrospective(fit, peels, batch=batch),
        "Simulation test": lambda: js.simulation_test(fit, replicates, seed=seed, batch=batch),
    }
    if "laplace" in fit.components:
        diagnostics["Laplace check"] = lambda: js.laplace_check(fit, seed=seed, batch=batch)
    if sample:
        diagnostics["Posterior"] = lambda: js.sample(fit, seed=seed, batch=batch)
    results: list[js.Result] = [fit]
    skipped = []
    for name, diagnostic in diagnostics.items():
        try:
            results.append(diagnostic())
        except BatchError:
            raise
        except js.InputError as error:
            skipped.append(js.Check(name, "warn", f"not run. {error}"))
    ran = {
        "diagnostic": list(diagnostics),
        "run": [n not in [c.name for c in skipped] for n in diagnostics],
    }
    results.append(
        result_of(fit, "assessment", "Diagnostics run", {"assessment": ran}, skipped, [])
    )
    for result in results:
        common.save_with_report(result, out, True, formats)
    checkpoints.clear()
    report = js.write_report(out)
    print(fit.title)
    for result in results:
        for check in result.checks:
            print(f"  {check.status.upper():4}  {result.kind}, {check.name}: {check.message}")
    print(f"The report is {report}")
    if sys.stdout.isatty() and not no_open:
        webbrowser.open(report.resolve().as_uri())
    if not all(result.trusted for result in results):
        raise Exit(1)
