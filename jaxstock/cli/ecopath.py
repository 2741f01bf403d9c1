from pathlib import Path
from typing import Annotated

from typer import Argument

import jaxstock as js
from jaxstock.cli import common
from jaxstock.models.ecopath import ecopath


def command(
    model: Annotated[
        str, Argument(help="Rpath's model table, or wcvi-ecosystem.", metavar="MODEL")
    ],
    diet: Annotated[str | None, Argument(help="Rpath's diet table.", metavar="DIET")] = None,
    out: common.Out = common.RESULTS,
    decimal: common.Decimal = None,
    no_report: common.NoReport = False,
    figures: common.Figures = None,
) -> None:
    """Balance a food web."""
    formats = common.checked_formats(figures)
    groups = common.bundled_file(model, "model.csv")
    if diet is None and groups == Path(model):
        raise js.InputError("The diet table is missing. Name it after the model table.")
    result = ecopath(groups, diet or groups.with_name("diet.csv"), decimal=decimal)
    common.save_with_report(result, out, no_report, formats)
    common.finish(out, result)
