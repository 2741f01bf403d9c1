"""Several fits side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxstock.core.chart import Chart
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit, axis_label, element_names, x_axis_label
from jaxstock.fitting.verdict import listed
from jaxstock.io.result import Result

_NOT_DATA = (".toml", ".py", ".tpl", ".pin", ".cpp", ".h", ".hpp", ".htp")


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Result:
    """Tabulate the fits' estimates and AIC, and overlay every series that two of them share.

    `fits` is a list, or a dict by label. AIC is twice the objective plus twice the number of free
    fixed effects. Its differences are left empty, with a warning, if the fits' data differ.
    """
    named = (
        dict(fits) if isinstance(fits, Mapping) else {f"fit {i}": f for i, f in enumerate(fits, 1)}
    )
    if len(named) < 2 or not all(isinstance(fit, Fit) for fit in named.values()):
        raise InputError("A comparison needs at least two fits.")
    overview: dict[str, Any] = {
        "fit": list(named),
        "title": [fit.title for fit in named.values()],
        "converged": [fit.converged for fit in named.values()],
        "objective": [fit.objective for fit in named.values()],
        "free_parameters": [fit.details["free_parameters"] for fit in named.values()],
    }
    aic = [
        2 * (fit.objective + fit.details["free_parameters"]) if fit.converged else np.nan
        for fit in named.values()
    ]
    data_checks = _data_checks(named)
    overview["aic"] = aic
    overview["delta_aic"] = np.array(aic) - (np.nan if data_checks else np.fmin.reduce(aic))
    for name in dict.fromkeys(name for fit in named.values() for name in fit.components):
        overview[f"objective.{name}"] = [fit.components.get(name, np.nan) for fit in named.values()]
    rows = {
        label: {e: at for at, e in enumerate(element_names(fit.columns["estimates"]))}
        for label, fit in named.items()
    }
    elements = list(dict.fromkeys(element for found in rows.values() for element in found))
    estimates: dict[str, Any] = {"quantity": elements}
    for label, fit in named.items():
        at = [rows[label].get(element, -1) for element in elements]
        for column in ("estimate", "std_error"):
            estimates[f"{label} {column}"] = np.append(fit.columns["estimates"][column], np.nan)[at]
    checks = [check for label, fit in named.items() for check in _checks(label, fit)]
    charts = []
    for name in dict.fromkeys(name for fit in named.values() for name in fit.estimates):
        having = {
            k: fit
            for k, fit in named.items()
            if np.ndim(fit.estimates.get(name, 0)) == 1 and fit.labels[name].size > 1
        }
        units = {fit.details["quantities"][name]["unit"] for fit in having.values()}
        if (
            len(having) > 1
            and len({fit.labels[name].dtype.kind == "U" for fit in having.values()}) == 1
        ):
            layers = [
                fit.layer(name, log=bool(np.all(fit.estimates[name] > 0)), label=k)
                for k, fit in having.items()
            ]
            if len(layers) > 4:
                layers = [replace(layer, lower=None, upper=None) for layer in layers]
            y_label = axis_label(name, {name: " or ".join(sorted(units))})
            charts.append(Chart(name, x_axis_label(layers[0].x), y_label, layers))
    simulated = any("simulated" in fit.title.casefold() for fit in named.values())
    title = f"Comparison: {', '.join(named)}" + (" (includes simulated data)" if simulated else "")
    return Result(
        "comparison",
        title,
        {"comparison": overview, "compared_estimates": estimates},
        checks=checks + data_checks,
        charts=charts,
    )


def _data_checks(fits: Mapping[str, Fit]) -> list[Check]:
    """Where every model marks its observations, only those count as its data."""
    digests = [fit.details.get("data_digests", {}) for fit in fits.values()]
    kind = next((k for k in ("marked", "given") if all(own.get(k) for own in digests)), "")
    each = [own[kind] for own in digests] if kind else list(map(_data_files, fits.values()))
    names = dict.fromkeys(name for own in each for name in own)
    differing = [name for name in names if len({own.get(name) for own in each}) > 1]
    if not differing:
        return []
    message = (
        f"the fits differ in {listed(list(map(repr, differing)))}, so their objectives and AIC "
        "cannot be compared. Their estimates can."
    )
    return [Check("Data", "warn", message)]


def _data_files(fit: Fit) -> dict[str, str]:
    """For a template, or a fit that an earlier release saved."""
    hashes = fit.details["input_hashes"]
    return {k: v for k, v in hashes.items() if k != "data" and not k.lower().endswith(_NOT_DATA)}


def _checks(label: str, fit: Fit) -> list[Check]:
    """Whether the fit converged, then each of its own warnings and failures."""
    return [
        Check(label, "pass", "converged")
        if fit.converged
        else Check(label, "fail", "did not converge."),
        *(replace(c, name=f"{label}, {c.name}") for c in fit.checks if c.status != "pass"),
    ]
