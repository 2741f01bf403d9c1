"""The report's sections: which tables and charts each result shows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxstock.core.chart import Chart
from jaxstock.fitting.fit import Fit
from jaxstock.io.result import Result
from jaxstock.io.text import shown
from jaxstock.report import overview
from jaxstock.report.figures import correlation_charts, correlations

_MOST_ROWS, _MOST_COLUMNS, _OPEN_ROWS = 300, 14, 40


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_text: Sequence[bool]
    note: str
    is_open: bool


class Section(NamedTuple):
    title: str
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()


def sections_of(results: Sequence[Result]) -> list[Section]:
    """A fit's own sections come first, and its inputs last."""
    others = [_section(result) for result in results if not isinstance(result, Fit)]
    fit = next((result for result in results if isinstance(result, Fit)), None)
    return [*_fit_sections(fit), *others, _inputs_section(fit)] if fit else others


def _table(
    title: str, columns: Mapping[str, Any], file: str = "", is_open: bool | None = None
) -> Table:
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

    cells = ([cell(k, v) for v in arrays[k][:_MOST_ROWS].tolist()] for k in names)
    return Table(
        title,
        [name.replace("_", " ") if "[" not in name else name for name in names],
        list(zip(*cells, strict=True)),
        [arrays[name].dtype.kind == "U" for name in names],
        f"Part of the table is shown. All of it is in {file}." if cut and file else "",
        count <= _OPEN_ROWS if is_open is None else is_open,
    )


def _section(result: Result) -> Section:
    tables = [
        _table(
            name.replace("_", " ").capitalize(),
            columns,
            f"{name}.csv",
            None if at < 2 or name == "catch_options" else False,
        )
        for at, (name, columns) in enumerate(result.columns.items())
        if name != "draws"
    ]
    return Section(overview.heading(result), tables, result.charts)


def _fit_sections(fit: Fit) -> list[Section]:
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

    def part(title: str, keep: np.ndarray, is_open: bool) -> list[Table]:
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
    strongest_pairs = [_table("Strongest pairs", pairs)] if strongest.size else []
    sections = [
        Section("Estimates", estimates),
        Section("Objective components", [_table("Negative log-likelihood", components)]),
        Section("Correlations", strongest_pairs, correlation_charts(fit)),
        Section("Figures", charts=fit.charts),
    ]
    return [section for section in sections if section.tables or section.charts]


def _inputs_section(fit: Fit) -> Section:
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
    return Section("Inputs", tables)
