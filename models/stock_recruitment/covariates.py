"""Testing many covariates of recruitment."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.stock_recruitment.assembly import model
from jaxstock.models.stock_recruitment.dynamics import CURVES, Values


def from_length_fit(fit: js.Fit) -> dict[str, np.ndarray]:
    """The stock_recruitment table from a fit of the length model, live or reopened."""
    if not {"recruits", "spawning_biomass"} <= fit.estimates.keys():
        raise js.InputError(
            f"'{fit.title}' has no recruits and spawning_biomass. Use a fit of the length model."
        )
    if not fit.converged:
        raise js.InputError(f"'{fit.title}' did not converge, so its series cannot serve as data.")
    spawners = dict(
        zip(fit.labels["spawning_biomass"], fit.estimates["spawning_biomass"], strict=True)
    )
    years = fit.labels["recruits"]
    return {
        "year": years,
        "spawners": np.array([spawners.get(year, np.nan) for year in years]),
        "recruits": fit.estimates["recruits"],
    }


def covariate_tests(
    source: Any,
    covariates: Any,
    *,
    names: Sequence[str] | None = None,
    settings: Values | None = None,
) -> js.Result:
    """A likelihood-ratio test of each covariate under each curve, like the thesis's Table 3.1.

    `source` is a length-model fit or a stock_recruitment table. Each test refits the curve with
    no effect on that covariate's own years. `p_adjusted` is Bonferroni's, within a curve.
    """
    is_fit = isinstance(source, js.Fit)
    tables = {
        "stock_recruitment": from_length_fit(source) if is_fit else source,
        "covariates": covariates,
    }
    names = names or [
        name for name in js.read_table(covariates, model.tables["covariates"]) if name != "year"
    ]
    if not names:
        raise js.InputError("The covariates table has only years. Add a column for each covariate.")
    settings = dict(settings or {})
    rows = []
    for curve in [settings["curve"]] if "curve" in settings else CURVES:
        for name in names:
            chosen = {**settings, "curve": curve, "covariate": name}
            base = js.fit(model, tables, settings=chosen, parameters={"effect": {"fixed": True}})
            full = js.fit(model, tables, settings=chosen)
            p_value = math.erfc(math.sqrt(max(base.objective - full.objective, 0)))
            variances = [np.var(fit.reported["residuals"]) for fit in (full, base)]
            rows.append({
                "curve": curve,
                "covariate": name,
                "years": full.data["year"].size,
                "effect": full.estimates["effect"],
                "std_error": full.std_errors["effect"],
                "p_value": p_value,
                "p_adjusted": min(p_value * len(names), 1.0),
                "variance_explained": 1 - variances[0] / variances[1],
                "objective": full.objective,
                "base_objective": base.objective,
                "converged": full.converged and base.converged,
            })  # fmt: skip
    table = {column: np.array([row[column] for row in rows]) for column in rows[0]}
    failed = [f"{row['covariate']} ({row['curve']})" for row in rows if not row["converged"]]
    check = (
        js.Check("Convergence", "fail", f"not for {', '.join(failed)}.")
        if failed
        else js.Check("Convergence", "pass", "every fit converged")
    )
    layers = []
    for curve in dict.fromkeys(table["curve"].tolist()):
        x, y, error = (
            table[column][table["curve"] == curve]
            for column in ("covariate", "effect", "std_error")
        )
        layers += [
            js.Layer("points", x, y, lower=y - 1.96 * error, upper=y + 1.96 * error, panel=curve),
            js.Layer("horizontal", y=[0], panel=curve),
        ]
    chart = js.Chart(
        "Covariate effects",
        "Covariate",
        "Log recruits per standard deviation",
        layers,
        caption="Bars are 95% intervals.",
    )
    title = "Covariate tests" + (f": {source.title}" if is_fit else "")
    return js.Result(
        "covariate_tests", title, {"covariate_tests": table}, checks=[check], charts=[chart]
    )
