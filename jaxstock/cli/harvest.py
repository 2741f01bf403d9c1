from typing import Annotated

from typer import Argument, Option

from jaxstock.cli import common


def command(
    run: Annotated[
        str, Argument(help="A run of the synthesis model.", metavar="RUN")
    ] = "wcvi-synthesis-vpa",
    out: common.Out = common.RESULTS,
    changes: common.Set = None,
    rate: Annotated[float | None, Option(help="Hold the rules' harvest rate.")] = None,
    escapement: Annotated[float | None, Option(help="Hold their escapement, in millions.")] = None,
    stock: Annotated[
        float | None, Option(help="The vulnerable millions to give a TAC for.")
    ] = None,
    target_rate: Annotated[float, Option(help="The harvest rate to find the effort for.")] = 0.35,
    replicates: Annotated[int, Option(help="Closed-loop replicates; 0 for none.")] = 2000,
    years: Annotated[int, Option(help="Years in each replicate.")] = 50,
    survey_sd: Annotated[float, Option(help="The survey's lognormal error.")] = 0.3,
    autocorrelation: Annotated[float | None, Option(help="Of recruitment; default fitted.")] = None,
    seed: common.Seed = 0,
    no_report: common.NoReport = False,
    figures: common.Figures = None,
    reads: Annotated[
        str, Option(help="The numbers that rules read: total or vulnerable.")
    ] = "total",
    total_stock: Annotated[
        float | None, Option(help="The total millions to give a TAC for.")
    ] = None,
) -> None:
    """Optimise and compare harvest control rules."""
    from jaxstock.models.harvest import harvest

    formats = common.checked_formats(figures)
    result = harvest(
        common.fit_run(run, out, changes, None, "cpu"),
        rate=rate,
        escapement=escapement,
        stock=stock,
        target_rate=target_rate,
        replicates=replicates,
        years=years,
        survey_sd=survey_sd,
        autocorrelation=autocorrelation,
        seed=seed,
        reads=reads,
        total_stock=total_stock,
    )
    common.save_with_report(result, out, no_report, formats)
    common.finish(out, result)
