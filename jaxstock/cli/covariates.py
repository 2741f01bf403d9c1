from pathlib import Path
from typing import Annotated

from typer import Argument

import jaxstock as js
from jaxstock.cli import common


def command(
    source: Annotated[
        Path, Argument(help="A length fit's folder, or a table of spawners and recruits.")
    ],
    covariates: Annotated[Path, Argument(help="A table with a year and a column a covariate.")],
    names: Annotated[
        list[str] | None, Argument(help="The covariates to test; default all.")
    ] = None,
    out: common.Out = common.RESULTS,
    changes: common.Set = None,
    no_report: common.NoReport = False,
    figures: common.Figures = None,
) -> None:
    """Test covariates of recruitment by likelihood ratio."""
    from jaxstock.models.stock_recruitment import covariate_tests

    formats = common.checked_formats(figures)
    settings = {name: common.value_of(text) for name, text in common.pairs(changes, "--set")}
    stock = js.load(source, "fit") if source.is_dir() else source
    result = covariate_tests(stock, covariates, names=names, settings=settings)
    common.save_with_report(result, out, no_report, formats)
    common.finish(out, result)
