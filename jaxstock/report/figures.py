"""A result's figures, in memory or as files."""

import io
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxstock.core.chart import Chart, Layer
from jaxstock.core.errors import unknown
from jaxstock.fitting.fit import Fit, covariance_of
from jaxstock.io.folder import write_files
from jaxstock.io.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
_MOST_CORRELATED = 200


def correlations(fit: Fit) -> tuple[list[str], np.ndarray]:
    names, covariance = covariance_of(fit.columns["estimates"], fit.arrays)
    sd = np.sqrt(np.diagonal(covariance))
    return names, covariance / np.outer(sd, sd)


def correlation_charts(result: Result) -> list[Chart]:
    """For a fit, the correlations of its parameters. They are not stored as a chart."""
    if not isinstance(result, Fit) or not 1 < result.arrays["estimated"].sum() <= _MOST_CORRELATED:
        return []
    names, matrix = correlations(result)
    layer = Layer("heatmap", names, names[::-1], z=matrix[::-1], levels=(-1, 1))
    return [Chart("Correlations", "", "", [layer], z_label="Correlation", equal_aspect=True)]


def _named(result: Result) -> dict[str, Chart]:
    named: dict[str, Chart] = {}
    for chart in (*result.charts, *correlation_charts(result)):
        name = re.sub(r"\W+", "-", re.sub(r"\(.*\)", "", chart.title).casefold()).strip("-")[:80]
        named[f"{name}-{len(named)}" if name in named else name] = chart
    return named


def figures(result: Result) -> "dict[str, Figure]":
    """Any result's figures by name, as Matplotlib figures to show, restyle or save."""
    from jaxstock.report.draw import draw

    return {name: draw(chart, result.title) for name, chart in _named(result).items()}


def rendered(chart: Chart, format: str, footer: str = "") -> bytes:
    from jaxstock.report.draw import draw

    stream = io.BytesIO()
    with warnings.catch_warnings():
        # Drawing has given one warning for all the letters that no font has.
        warnings.filterwarnings("ignore", "Glyph")
        draw(chart, footer).savefig(stream, format=format, dpi=150)
    return stream.getvalue()


def require_formats(formats: Iterable[str]) -> None:
    for format in formats:
        if format not in FORMATS:
            raise unknown("figure format", format, FORMATS)


def save_figures(result: Result, folder: str | os.PathLike[str], format: str = "png") -> list[Path]:
    """Save each figure as KIND-NAME.png, .svg or .pdf, and return the paths."""
    require_formats([format])
    files = {
        f"{result.kind}-{name}.{format}": rendered(chart, format, result.title)
        for name, chart in _named(result).items()
    }
    write_files(Path(folder), files)
    return [Path(folder) / name for name in files]
