from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxstock as js
from jaxstock.cli import common


def command(
    model: Annotated[
        str, Argument(help="Rpath's model table, its folder, or wcvi-ecosystem.", metavar="MODEL")
    ],
    diet: Annotated[
        str | None, Argument(help="Rpath's diet table; default the one beside it.", metavar="DIET")
    ] = None,
    out: common.Out = common.RESULTS,
    decimal: common.Decimal = None,
    no_report: common.NoReport = False,
    figures: common.Figures = None,
    stanza_groups: Annotated[
        Path | None, Option(help="Rpath's table of split species; default the one beside MODEL.")
    ] = None,
    stanzas: Annotated[Path | None, Option(help="Rpath's table of their stanzas.")] = None,
    no_stanzas: Annotated[bool, Option("--no-stanzas", help="Read no stanza files.")] = False,
) -> None:
    """Balance a food web."""
    from jaxstock.models.ecopath import ecopath, layout

    formats = common.checked_formats(figures)
    if no_stanzas and (stanzas or stanza_groups):
        raise js.InputError("--no-stanzas contradicts the stanza files given. Remove one.")
    groups = common.bundled_file(model, "model.csv")
    groups = layout.model_file(groups) if groups.is_dir() else groups
    diets = diet or layout.beside(groups, "diet", "diets")
    if diets is None and groups.is_file():
        raise js.InputError("The diet table is missing. Name it after the model table.")
    result = ecopath(
        groups,
        diets,
        decimal=decimal,
        stanza_groups=stanza_groups,
        stanzas=False if no_stanzas else stanzas,
    )
    common.save_with_report(result, out, no_report, formats)
    common.finish(out, result)
