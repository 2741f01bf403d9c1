from pathlib import Path
from typing import Annotated

from typer import Argument

import jaxstock as js
from jaxstock.cli import common


def command(
    folders: Annotated[list[Path], Argument(help="Folders that hold fits.", metavar="DIR...")],
    out: common.Out = Path("comparison"),
    figures: common.Figures = None,
) -> None:
    """Overlay several fits."""
    formats = common.checked_formats(figures)
    names = [folder.resolve().name for folder in folders]
    labels = names if len(set(names)) == len(names) else list(map(str, folders))
    result = js.compare(
        {label: js.load(f, "fit") for label, f in zip(labels, folders, strict=True)}
    )
    common.save_with_report(result, out, False, formats)
    common.finish(out, result)
