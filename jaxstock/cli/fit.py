from typing import Annotated

from typer import Option

import jaxstock as js
from jaxstock.cli import common


def command(
    run: common.Run,
    out: common.Out = common.RESULTS,
    changes: common.Set = None,
    start: common.Start = None,
    device: common.Device = "cpu",
    no_report: common.NoReport = False,
    figures: common.Figures = None,
    admb: common.Admb = False,
    starts: Annotated[
        int | None, Option(help="Also try this many scattered starts.", min=0, max=100_000)
    ] = None,
    bias_correct: Annotated[
        bool, Option("--bias-correct", help="Add means over the random effects.")
    ] = False,
) -> None:
    """Fit a model, and write its estimates and a report."""
    formats = common.checked_formats(figures)
    options = {} if starts is None else {"starts": starts}
    options |= {"bias_correct": True} if bias_correct else {}
    fit = common.fit_run(run, out, changes, start, device, **options)
    common.save_with_report(fit, out, no_report, formats)
    if admb:
        js.admb.write(fit, out)
    elif (old := out / f"{fit.details['model']}.par").exists():
        common.warn(f"{old} and the files beside it are not from this fit. --admb renews them.")
    common.finish(out, fit)
