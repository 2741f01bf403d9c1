from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxstock.cli import common


def command(
    tows: Annotated[Path, Argument(help="Longitude, latitude, date and catch.", metavar="TOWS")],
    out: common.Out = common.RESULTS,
    years: Annotated[
        Path | None, Option(help="Sampling rates, age-1 shares and populations.")
    ] = None,
    columns: common.Columns = None,
    decimal: common.Decimal = None,
    block_area: Annotated[float, Option(help="In hectares.")] = 320.0,
    aspect: Annotated[float, Option(help="A block's height over its width.")] = 2.0,
    centre: Annotated[
        tuple[float, float] | None, Option(metavar="LON LAT", help="The grid's origin.")
    ] = None,
    first_month: Annotated[int, Option(help="When a recruit year begins.")] = 6,
    min_depth: Annotated[float | None, Option(help="Drop shallower tows.")] = None,
    max_depth: Annotated[float | None, Option(help="Drop deeper tows.")] = None,
    box: Annotated[
        tuple[float, float, float, float] | None,
        Option(metavar="W E S N", help="Drop tows outside."),
    ] = None,
    sampling_rate: Annotated[
        float | None, Option(help="The share of effort that is logged.")
    ] = None,
    standard_rate: Annotated[float, Option(help="The sampling rate to adjust to.")] = 0.5,
    min_age1_share: Annotated[float, Option(help="Years below this are not mapped.")] = 0.6,
    max_population: Annotated[float | None, Option(help="The regression's upper limit.")] = None,
    subsamples: Annotated[int, Option(help="Replicates at each share.")] = 10,
    swept_area: Annotated[float, Option(help="Square nautical miles a tow.")] = 0.0365,
    seed: common.Seed = 0,
    no_report: common.NoReport = False,
    figures: common.Figures = None,
) -> None:
    """Stock area and a fishing-rate index, from logbook tows."""
    from jaxstock.models.stock_area import stock_area

    formats = common.checked_formats(figures)
    result = stock_area(
        tows,
        years,
        columns=dict(common.pairs(columns, "--column")),
        decimal=decimal,
        block_area=block_area,
        aspect=aspect,
        centre=centre,
        first_month=first_month,
        min_depth=min_depth,
        max_depth=max_depth,
        box=box,
        sampling_rate=sampling_rate,
        standard_rate=standard_rate,
        min_age1_share=min_age1_share,
        max_population=max_population,
        subsamples=subsamples,
        swept_area=swept_area,
        seed=seed,
    )
    common.save_with_report(result, out, no_report, formats)
    common.finish(out, result)
