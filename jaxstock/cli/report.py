from pathlib import Path
from typing import Annotated

from typer import Argument

import jaxstock as js
from jaxstock.cli import common


def command(
    folder: Annotated[Path, Argument(help="A folder of results.", metavar="DIR")],
    figures: common.Figures = None,
) -> None:
    """Write report.html from everything in a folder."""
    from jaxstock.report.page import folder_results

    formats = common.checked_formats(figures)
    print(f"The report is {js.write_report(folder)}")
    for result in folder_results(folder) if formats else ():
        for format in formats:
            js.save_figures(result, folder / "figures", format)
