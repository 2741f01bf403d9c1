"""What a manager reads first, in the report and in the terminal: checks, status and options."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxstock.analysis.common import is_carried
from jaxstock.analysis.reference_points import MEANINGS
from jaxstock.analysis.status import percentage
from jaxstock.core.chart import Chart
from jaxstock.core.check import Check
from jaxstock.fitting.fit import axis_label
from jaxstock.io import text
from jaxstock.io.result import Result

STATUS, OPTIONS = "Stock status", "Catch options"
_MOST_OPTIONS = 8


class Advice(NamedTuple):
    """One part of the advice. `doubt` says why it is not to be trusted, if so."""

    title: str
    lines: Sequence[str]
    doubt: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    note: str = ""
    chart: Chart | None = None

    def __str__(self) -> str:
        columns = dict(zip(self.header, np.array(self.rows).T, strict=False))
        parts = [self.title, self.doubt, *self.lines, text.aligned(columns), self.note]
        return "\n".join(filter(None, parts))


def heading(result: Result) -> str:
    return "Fit" if result.kind == "fit" else result.title.partition(": ")[0]


def distinct_checks(results: Sequence[Result]) -> list[tuple[Result, Check]]:
    """Every check, but once only for those that a result took over from its fit or posterior."""
    has_fit = _of_kind(results, "fit") is not None
    posterior = _of_kind(results, "posterior")
    found: list[tuple[Result, Check]] = []
    for result in results:
        for check in result.checks:
            if is_carried(check):
                repeated = has_fit or any(check == earlier for _, earlier in found)
            else:
                repeated = result.kind == "projection" and bool(
                    posterior and check in posterior.checks
                )
            if not repeated:
                found.append((result, check))
    return found


def not_applicable(results: Sequence[Result]) -> dict[str, str]:
    """The diagnostics that an assessment passed over for want of meaning, with the reasons."""
    assessment = _of_kind(results, "assessment")
    return assessment.details.get("not_applicable", {}) if assessment else {}


def status(results: Sequence[Result]) -> Advice | None:
    result = _of_kind(results, "reference_points")
    if result is None:
        return _absent(STATUS, results)
    table, lines = result.columns["reference_points"], list(result.details["statement"])
    units = result.details["units"]
    rows = [
        (
            axis_label(name, units).replace(name, MEANINGS.get(name, name), 1),
            *_with_interval(*numbers),
        )
        for name, *numbers in zip(
            *(table[k] for k in ("name", "estimate", "lower", "upper")), strict=True
        )
    ]
    kobe, note = result.columns.get("kobe"), ""
    if kobe and np.isfinite(kobe["probability"]).all():
        chances = zip(kobe["quadrant"], map(percentage, kobe["probability"]), strict=True)
        note = f"Kobe quadrants: {', '.join(map(' '.join, chances))}."
    projection = _of_kind(results, "projection")
    if projection and any(
        check.name == "Normal approximation" and check.status != "pass"
        for check in projection.checks
    ):
        rough = "These chances are rough: the projection rejected their normal approximation."
        note = f"{note} {rough}".strip()
    # Status does not rest on draws, so their faults are not its own.
    doubt = _doubt([r for r in results if r.kind not in ("projection", "posterior")])
    header = ("Reference point", "Estimate", "95% interval")
    return Advice(STATUS, lines, doubt, header, rows, note, result.charts[0] if kobe else None)


def catch_options(results: Sequence[Result]) -> Advice | None:
    result = _of_kind(results, "projection")
    if result is None or "catch_options" not in result.columns:
        return _absent(OPTIONS, results)
    table = result.columns["catch_options"]
    years = result.columns.get("projection", {}).get("year", np.zeros(0))
    first, last = (years[0], years[-1]) if len(years) else ("the next year", "the end")
    formats: dict[str, tuple[str, Callable[[Any], str]]] = {
        "scenario": ("Option", str),
        "next_catch": (f"Catch in {first}", _number),
        "next_fishing_mortality": (f"F in {first}", _number),
        "mean_catch": ("Mean catch", _number),
        "biomass_change": (f"Biomass by {last}", _change),
        "risk_below_limit": ("Risk below limit", percentage),
        "risk_catch_not_taken": ("Risk catch not taken", percentage),
    }
    columns = {
        title: list(map(shown, table[name][:_MOST_OPTIONS].tolist()))
        for name, (title, shown) in formats.items()
        if name in table
    }
    note = f"A risk is that of at least one such year, from {first} to {last}."
    if "basis" in table:
        note += f" Basis of the draws: {table['basis'][0]}."
    if len(table["scenario"]) > _MOST_OPTIONS:
        note += f" All {len(table['scenario'])} options are in catch_options.csv."
    rows = list(zip(*columns.values(), strict=True))
    return Advice(OPTIONS, [], _doubt(results), list(columns), rows, note)


def _of_kind(results: Sequence[Result], kind: str) -> Result | None:
    return next((result for result in results if result.kind == kind), None)


def _absent(title: str, results: Sequence[Result]) -> Advice | None:
    """An assessment says why it has no such advice. Other folders never promised any."""
    assessment = _of_kind(results, "assessment")
    reasons = [c.message for c in assessment.checks if c.name == title] if assessment else []
    if title in not_applicable(results):
        reasons.append(not_applicable(results)[title])
    return Advice(title, [f"None: {reasons[0]}"]) if reasons else None


def _doubt(results: Sequence[Result]) -> str:
    failed: dict[str, list[str]] = {}
    for result, check in distinct_checks(results):
        if check.status == "fail":
            failed.setdefault(result.kind.replace("_", " "), []).append(check.name)
    causes = ", ".join(f"{kind} ({', '.join(names)})" for kind, names in failed.items())
    return f"NOT TO BE TRUSTED. Checks failed in: {causes}." if failed else ""


def _with_interval(estimate: float, lower: float, upper: float) -> tuple[str, str]:
    if math.isnan(estimate):
        return "not defined", ""
    if math.isnan(lower):
        return _number(estimate), "unknown"
    return _number(estimate), f"{_number(lower)} to {_number(upper)}" if lower < upper else "fixed"


def _number(value: float) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def _change(share: float) -> str:
    return "unknown" if math.isnan(share) else f"{share:+z.0%}"
