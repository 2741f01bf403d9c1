from typing import Annotated

from typer import Argument, Option

from jaxstock.cli import common


def command(
    file: Annotated[str, Argument(help="A survey table, or greenland-shrimp.", metavar="FILE")],
    out: common.Out = common.RESULTS,
    window: Annotated[int, Option(help="Years in the mean exploitation rate.")] = 5,
    forecast_window: Annotated[int, Option(help="The same, for the forecast year.")] = 12,
    recruit_window: Annotated[int, Option(help="Years in the mean age-2 index.")] = 10,
    standard_errors: Annotated[float, Option(help="How far down the lower limit is.")] = 2.0,
    natural_mortality: Annotated[float, Option(help="From age 2 to age 3.")] = 1.3,
    weight_a: Annotated[float, Option(help="Grams = a * mm ^ b.")] = 0.00067,
    weight_b: Annotated[float, Option(help="Grams = a * mm ^ b.")] = 2.96,
    columns: common.Columns = None,
    decimal: common.Decimal = None,
    no_report: common.NoReport = False,
    figures: common.Figures = None,
) -> None:
    """TACs one and two years ahead, from a survey."""
    from jaxstock.models.survey_tac import tac

    formats = common.checked_formats(figures)
    result = tac(
        common.bundled_file(file, "survey.csv"),
        window=window,
        forecast_window=forecast_window,
        recruit_window=recruit_window,
        standard_errors=standard_errors,
        natural_mortality=natural_mortality,
        weight_a=weight_a,
        weight_b=weight_b,
        columns=dict(common.pairs(columns, "--column")),
        decimal=decimal,
    )
    common.save_with_report(result, out, no_report, formats)
    common.finish(out, result)
