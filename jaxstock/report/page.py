"""One self-contained HTML report of everything in a result folder."""

import base64
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.analysis.loading import belongs_to, load
from jaxstock.core.chart import Chart
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit
from jaxstock.io.folder import write_files
from jaxstock.io.result import Result, saved_kinds
from jaxstock.io.text import shown
from jaxstock.report import overview
from jaxstock.report.figures import correlation_charts, correlations, rendered
from jaxstock.version import VERSION

_ORDER = (
    "fit",
    "reference",
    "residuals",
    "jitter",
    "profile",
    "surface",
    "retrospective",
    "hindcast",
    "leave",
    "sweep",
    "simulation",
    "laplace",
    "posterior",
    "projection",
)
_MOST_ROWS, _MOST_COLUMNS, _OPEN_ROWS = 300, 14, 40
_KOBE_INCHES = (5.4, 3.7)


def folder_results(folder: Path) -> list[Result]:
    """Every result in a folder, in the order of the report."""
    kinds = sorted(
        saved_kinds(folder), key=lambda k: (*_ORDER, k.partition("_")[0]).index(k.partition("_")[0])
    )
    if not kinds:
        raise InputError(f"{folder} holds no results. Name the folder that --out wrote.")
    return [load(folder, kind) for kind in kinds]


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write report.html from the results saved in a folder, and return its path."""
    import jinja2

    results = folder_results(Path(folder))
    first = results[0]
    stale = [r for r in results if isinstance(first, Fit) and not belongs_to(r, first)]
    current = [result for result in results if result not in stale]
    sections = _fit_sections(first) if isinstance(first, Fit) else []
    sections += [_section(result) for result in current if not isinstance(result, Fit)]
    if isinstance(first, Fit):
        sections.append(_inputs_section(first))
    checks = [(overview.heading(r), check) for r, check in overview.distinct_checks(current)]
    statuses = [check.status for _, check in checks]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    page = template.render(
        title=first.title,
        fit=first if isinstance(first, Fit) else None,
        status=next((s for s in ("fail", "warn") if s in statuses), "pass"),
        counts={status: statuses.count(status) for status in ("pass", "warn", "fail")},
        checks=checks,
        **_advice(current),
        stale=[result.kind for result in stale],
        sections=sections,
        version=VERSION,
    )
    write_files(Path(folder), {"report.html": page.encode()})
    return Path(folder) / "report.html"


def _advice(results: list[Result]) -> dict[str, Any]:
    """The stock's status and the catch options, for the first screen."""
    status = overview.status(results)
    kobe = _images([status.chart], _KOBE_INCHES)[0] if status and status.chart else None
    return {
        "stock": status,
        "kobe": kobe,
        "options": overview.catch_options(results),
        "not_applicable": overview.not_applicable(results),
    }


def _table(
    title: str, columns: Mapping[str, Any], file: str = "", is_open: bool | None = None
) -> dict[str, Any]:
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    count = len(next(iter(arrays.values())))
    filled = [k for k, v in arrays.items() if v.dtype.kind != "U" or np.any(v != "")]
    names = filled[:_MOST_COLUMNS]
    cut = count > _MOST_ROWS or len(filled) > len(names)

    def cell(name: str, value: Any) -> str:
        return (
            f"{value:.3f}"
            if name == "objective" and isinstance(value, float) and math.isfinite(value)
            else shown(value, 4)
        )

    return {
        "title": title,
        "header": [name.replace("_", " ") if "[" not in name else name for name in names],
        "is_text": [arrays[name].dtype.kind == "U" for name in names],
        "rows": list(
            zip(
                *([cell(k, v) for v in arrays[k][:_MOST_ROWS].tolist()] for k in names), strict=True
            )
        ),
        "note": f"Part of the table is shown. All of it is in {file}." if cut and file else "",
        "open": count <= _OPEN_ROWS if is_open is None else is_open,
    }


def _images(
    charts: Iterable[Chart], size: tuple[float, float] | None = None
) -> list[dict[str, str]]:
    return [
        {
            "title": chart.title,
            "caption": chart.caption,
            "png": base64.b64encode(rendered(chart, "png", size=size)).decode(),
        }
        for chart in charts
    ]


def _section(result: Result) -> dict[str, Any]:
    tables = [
        _table(
            name.replace("_", " ").capitalize(), columns, f"{name}.csv", None if at < 2 else False
        )
        for at, (name, columns) in enumerate(result.columns.items())
        if name != "draws"
    ]
    return {"title": overview.heading(result), "tables": tables, "images": _images(result.charts)}


def _fit_sections(fit: Fit) -> list[dict[str, Any]]:
    table, about = fit.columns["estimates"], fit.details["quantities"]
    columns = {
        **{name: table[name] for name in ("name", "index", "estimate", "std_error")},
        "unit": np.array([about[name]["unit"] for name in table["name"]]),
        "note": np.where(
            table["at_bound"],
            "on a bound",
            ["fixed" if about[n]["role"] == "fixed" else "" for n in table["name"]],
        ),
    }

    def part(title: str, keep: np.ndarray, is_open: bool) -> list[dict[str, Any]]:
        return (
            [_table(title, {k: v[keep] for k, v in columns.items()}, "estimates.csv", is_open)]
            if keep.any()
            else []
        )

    long = [name for name in about if math.prod(about[name]["shape"]) > 8]
    short = ~np.isin(table["name"], long)
    derived = np.array([about[name]["role"] == "derived" for name in table["name"]])
    latest = np.append(table["name"][1:] != table["name"][:-1], True) & derived & ~short
    estimates = part("Parameters", short & ~derived, True) + part(
        "Derived quantities", short & derived, True
    )
    estimates += part("Last value of each series", latest, True)
    for name in long:
        estimates += part(name, table["name"] == name, False)
    components = {
        "component": [*fit.components, "total"],
        "objective": [*fit.components.values(), fit.objective],
    }
    names, matrix = correlations(fit)
    rows, others = np.triu_indices(len(names), 1)
    strongest = np.argsort(-np.abs(matrix[rows, others]))[:8]
    pairs = {
        "parameter": np.array(names, dtype=str)[rows[strongest]],
        "with": np.array(names, dtype=str)[others[strongest]],
        "correlation": matrix[rows, others][strongest],
    }
    sections = [
        {"title": "Estimates", "tables": estimates},
        {
            "title": "Objective components",
            "tables": [_table("Negative log-likelihood", components)],
        },
        {
            "title": "Correlations",
            "tables": [_table("Strongest pairs", pairs)] if strongest.size else [],
            "images": _images(correlation_charts(fit)),
        },
        {"title": "Figures", "images": _images(fit.charts)},
    ]
    return [section for section in sections if section.get("tables") or section.get("images")]


def _inputs_section(fit: Fit) -> dict[str, Any]:
    titles = {
        "settings": ("Settings", "setting", "value"),
        "changes": ("Changes to parameters", "parameter", "change"),
        "rows_read": ("Tables read", "table", "rows"),
        "versions": ("Versions", "package", "version"),
        "input_hashes": ("SHA-256 of the inputs", "input", "digest"),
    }

    def text(value: Any) -> str:
        return (
            ", ".join(f"{k} = {v}" for k, v in value.items())
            if isinstance(value, dict)
            else str(value)
        )

    tables = [
        _table(
            title,
            {key: list(fit.details[name]), value: list(map(text, fit.details[name].values()))},
            is_open=name != "input_hashes",
        )
        for name, (title, key, value) in titles.items()
        if fit.details[name]
    ]
    return {"title": "Inputs", "tables": tables}
