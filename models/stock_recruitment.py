"""Stock-recruitment curves with a covariate (Martell 2002, chapter 3).

See docs/models/stock-recruitment.md.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxstock as js
from jaxstock.fisheries.recruitment import beverton_holt, ricker
from jaxstock.models.common import series

__all__ = ["covariate_tests", "from_length_fit", "model"]

Values = Mapping[str, Any]
_CURVES = ("beverton-holt", "ricker")


def _looked_up(rows: js.Rows, column: str, years: np.ndarray) -> np.ndarray:
    known = dict(zip(rows["year"].tolist(), rows[column].tolist(), strict=True))
    return np.array([known.get(year, math.nan) for year in years.tolist()], dtype=float)


def _prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    rows, covariates, name = (
        tables["stock_recruitment"],
        tables["covariates"],
        settings["covariate"],
    )
    years = rows["year"]
    spawners, covariate = (
        _looked_up(rows, "spawners", years - settings["lag"]),
        np.zeros(years.size),
    )
    if name:
        if name not in covariates or name == "year":
            known = ", ".join(column for column in covariates if column != "year") or "no others"
            raise js.InputError(f"{covariates.source} has no column '{name}'. It has {known}.")
        covariate = _looked_up(covariates, name, years - settings["covariate_lag"])
    keep = ~np.isnan(rows["recruits"] + spawners + covariate)
    if keep.sum() < 6:
        raise js.InputError(
            f"{rows.source}: only {keep.sum()} years have recruits, lagged spawners and any "
            "covariate. Six are needed."
        )
    covariate = covariate[keep] - covariate[keep].mean()
    if name and not covariate.any():
        raise js.InputError(f"{covariates.source}: '{name}' is constant over the fitted years.")
    data = {
        **settings,
        "covariate": covariate / (covariate.std(ddof=1) or 1),
        "has_covariate": np.array(bool(name)),
        "year": years[keep],
        "spawners": spawners[keep],
        "recruits": rows["recruits"][keep],
    }
    return {**data, "weight": _weights(data)}


def _first_residuals(data: Values) -> np.ndarray:
    """Residuals from the least-squares curve with no covariate."""
    spawners, survival = data["spawners"], np.log(data["recruits"] / data["spawners"])
    if data["curve"] == "ricker":
        return survival - np.polyval(np.polyfit(spawners, survival, 1), spawners)
    crowding = np.geomspace(1e-4, 1e4, 2001)[:, None] / spawners.mean()
    residuals = survival + np.log1p(crowding * spawners)
    residuals -= residuals.mean(axis=1, keepdims=True)
    return residuals[np.argmin((residuals**2).sum(axis=1))]


def _weights(data: Values) -> np.ndarray:
    """Tukey's biweight. Weights that moved with the fit would reward it for missing every point."""
    if data["likelihood"] == "normal":
        return np.ones(data["year"].size)
    return np.maximum(1 - (_first_residuals(data) / data["biweight_limit"]) ** 2, 0) ** 2


def _parameters(data: Values) -> dict[str, js.Parameter]:
    spawners, recruits = (np.log(data[name]).mean() for name in ("spawners", "recruits"))
    log_a = recruits - spawners + 0.7
    log_b = -spawners - 0.4 if data["curve"] == "ricker" else recruits + 0.7
    # A flat or straight-line curve is a limit, which these bounds turn into a flagged estimate.
    return {
        "log_a": js.Parameter(log_a, log_a - 8, log_a + 8),
        "log_b": js.Parameter(log_b, log_b - 8, log_b + 8),
        "effect": js.Parameter(0.0, phase=1 if data["has_covariate"] else -1),
        "sigma": js.Parameter(0.7, 0.001, 20),
    }


def _curve(p: Values, data: Values, spawners: Any) -> Any:
    curve = ricker if data["curve"] == "ricker" else beverton_holt
    return curve(spawners, jnp.exp(p["log_a"]), jnp.exp(p["log_b"]))


def _objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    predicted = _curve(p, data, data["spawners"]) * jnp.exp(p["effect"] * data["covariate"])
    residuals = jnp.log(data["recruits"] / predicted)
    constant = residuals.size * (jnp.log(p["sigma"]) + 0.5 * math.log(2 * math.pi))
    value = constant + 0.5 * (data["weight"] * residuals**2).sum() / p["sigma"] ** 2
    return js.Objective(
        {"recruits": value}, {"predicted_recruits": predicted}, {"residuals": residuals}
    )


def _simulate(values: Values, data: Values, rng: np.random.Generator) -> Values:
    recruits = values["predicted_recruits"] * rng.lognormal(0, values["sigma"], data["year"].size)
    return {"recruits": recruits, "weight": _weights({**data, "recruits": recruits})}


def _figures(fit: js.Fit) -> list[js.Chart]:
    data = fit.data
    grid = np.linspace(0, 1.1 * data["spawners"].max(), 100)
    layers = [
        js.Layer("line", grid, np.asarray(_curve(fit.estimates, data, grid)), label="Average year"),
        js.Layer("points", data["spawners"], data["recruits"], label="Observed"),
    ]
    observed = (data["recruits"], fit.estimates["predicted_recruits"], np.ones(data["year"].size))
    return [
        js.Chart(
            "Stock and recruitment",
            f"Spawners {data['lag']} years before (t)",
            "Recruits (millions)",
            layers,
        ),
        *series.fit_charts("Recruits", "Recruits (millions)", data["year"], {"": observed}),
    ]


_POSITIVE = js.Column(positive=True, missing="keep")

model = js.Model(
    _objective,
    _parameters,
    name="stock-recruitment",
    tables={
        "stock_recruitment": js.Table(
            {"year": series.YEAR, "spawners": _POSITIVE, "recruits": _POSITIVE}, key=("year",)
        ),
        "covariates": js.Table(
            {"year": series.YEAR}, key=("year",), others=js.Column(missing="keep"), optional=True
        ),
    },
    settings={
        "curve": js.Setting("ricker", choices=_CURVES),
        "likelihood": js.Setting("normal", choices=("normal", "biweight")),
        "biweight_limit": js.Setting(6.0, positive=True),
        "lag": js.Setting(2, minimum=0),
        "covariate": "",
        "covariate_lag": js.Setting(0, minimum=0),
    },
    prepare=_prepare,
    labels=lambda data: {"predicted_recruits": data["year"]},
    units={"predicted_recruits": "millions"},
    figures=_figures,
    simulate=_simulate,
)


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
    for curve in [settings["curve"]] if "curve" in settings else _CURVES:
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
