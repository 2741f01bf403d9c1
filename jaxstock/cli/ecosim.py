from jaxstock.cli import common
from jaxstock.io.folder import require_writable


def command(
    run: common.Run,
    out: common.Out = common.RESULTS,
    device: common.Device = "cpu",
    no_report: common.NoReport = False,
    figures: common.Figures = None,
) -> None:
    """Fit Ecosim, compare it with simpler structures, and partition mortality."""
    from jaxstock.models.ecosim import compare_structures

    formats = common.checked_formats(figures)
    require_writable(out)
    fit, result = compare_structures(run, device=device)
    common.save_with_report(fit, out, True, formats)
    common.save_with_report(result, out, no_report, formats)
    common.finish(out, fit, result)
