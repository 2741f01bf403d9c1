"""From a synthesis fit to optimised rules, TACs and risks."""

from collections.abc import Mapping

import numpy as np

import jaxstock as js
from jaxstock.models.common import tools
from jaxstock.models.common.arguments import require
from jaxstock.models.harvest import closed_loop, figures, optimise, reference, tables
from jaxstock.models.harvest.rules import (
    CLOSED_SHARE,
    MOST_RATE,
    OBJECTIVES,
    History,
    Rule,
    follow_rates,
    standard_rules,
)
from jaxstock.models.synthesis import Stock

_LIMIT_SHARE = 0.2


@tools.on_device_of_fit
def harvest(
    fit: js.Fit,
    *,
    rules: Mapping[str, Rule] | None = None,
    rate: float | None = None,
    escapement: float | None = None,
    stock: float | None = None,
    target_rate: float = 0.35,
    replicates: int = 2000,
    years: int = 50,
    survey_sd: float = 0.3,
    autocorrelation: float | None = None,
    seed: int = 0,
    reads: str = "total",
    total_stock: float | None = None,
) -> js.Result:
    """Optimise the four control rules, and any further `rules`, on the fitted recruitment history.

    The rules read "total" numbers, or "vulnerable" ones. `rate` and `escapement` hold those
    parameters instead. TACs and effort are given for a vulnerable `stock` within a `total_stock`,
    in millions, by default the last ones fitted. The optimised rules then meet `replicates` random
    futures; 0 skips that.
    """
    if not isinstance(fit, js.Fit) or fit.details["model"] != "synthesis":
        raise js.InputError(
            "Harvest rules need a fit of the synthesis model, such as the run wcvi-synthesis-vpa."
        )
    if reads not in ("total", "vulnerable"):
        raise js.InputError(f"reads must be total or vulnerable, not '{reads}'.")
    require("the harvest rate", rate, 0, 1)
    require("the escapement", escapement, 0)
    require("the stock", stock, 0, strict=True)
    require("the total stock", total_stock, 0, strict=True)
    require("the total stock, which includes the vulnerable stock,", total_stock, stock or 0)
    require("the target harvest rate", target_rate, 0, 1, strict=True)
    require("years", years, 2, 2000, whole=True)
    require("replicates", replicates, 0, 20_000_000 // years, whole=True)
    require("survey_sd", survey_sd, 0, 10)
    require("autocorrelation", autocorrelation, -1, 1, strict=True)
    require("seed", seed, 0, whole=True)
    values, anomalies, numbers = (
        fit.estimates,
        fit.estimates["anomaly"],
        fit.reported["numbers_at_age"],
    )
    biology = Stock(*map(np.asarray, Stock.of(values, fit.data)))
    counted = np.ones(numbers.shape[1]) if reads == "total" else biology.vulnerability
    closed_catch = np.array(CLOSED_SHARE * values["vulnerable_numbers"].mean())
    history = History(biology, numbers[0], np.append(anomalies, 1.0), counted, closed_catch)
    unfished = follow_rates(history, np.zeros(history.anomalies.size))
    largest = 1.1 * float((unfished.numbers if reads == "total" else unfished.vulnerable).max())
    every = standard_rules(
        (0, 1) if rate is None else rate, (0, largest) if escapement is None else escapement
    ) | dict(rules or {})
    best = {name: optimise.best_parameters(history, name, rule) for name, rule in every.items()}
    policies = {
        (goal, name): (rule, best[name][at])
        for at, goal in enumerate(OBJECTIVES)
        for name, rule in every.items()
    }
    paths, checks = optimise.replay(history, policies, -np.expm1(-values["fishing_mortality"]))
    checks += tools.carried(fit.checks)
    vulnerable, total, assumed = _stocks(fit, stock, total_stock, reads)
    read = total if reads == "total" else vulnerable
    points = reference.reference_points(biology, anomalies.mean())
    curve = reference.equilibrium(biology, np.linspace(0, MOST_RATE, 96), anomalies.mean())
    results = {
        "performance": tables.performance(paths),
        "rules": tables.rule_table(policies, vulnerable, total, read),
        "reference_points": {"name": list(points), "value": list(points.values())},
    }
    charts = [
        figures.rule_chart(policies, largest, reads, vulnerable / read),
        *figures.replay_charts(paths, fit.data["year"]),
        figures.yield_curve(curve),
    ]
    if effort := reference.effort_limits(fit, vulnerable, target_rate):
        results["effort"] = tables.effort_table(effort)
        charts += figures.effort_charts(effort)
    autocorrelation = closed_loop.lag_one(anomalies) if autocorrelation is None else autocorrelation
    if replicates:
        noise, errors = np.random.default_rng(seed).standard_normal((2, replicates, years + 1))
        escaped = biology.escaped(numbers[-1], np.asarray(values["fishing_mortality"][-1]))
        risks = closed_loop.risk_statistics(
            history._replace(first=escaped),
            list(policies.values()),
            closed_loop.future_anomalies(anomalies, autocorrelation, noise),
            np.exp(survey_sd * errors[:, 1:] - survey_sd**2 / 2),
            _LIMIT_SHARE * points["unfished_vulnerable"],
        )
        results["closed_loop"] = tables.keys(policies) | risks
        charts.append(figures.trade_off(results["closed_loop"]))
    results |= {"replay": tables.replay_table(paths, fit.data["year"]), "equilibrium": curve}
    details = {
        "autocorrelation": autocorrelation,
        "survey_sd": survey_sd,
        "replicates": replicates,
        "years": years,
        "seed": seed,
        "reads": reads,
    }
    return js.Result(
        "harvest",
        f"Harvest rules: {fit.title}",
        results,
        checks=checks + assumed,
        charts=charts,
        details=details,
    )


def _stocks(
    fit: js.Fit, vulnerable: float | None, total: float | None, reads: str
) -> tuple[float, float, list[js.Check]]:
    """The stock to give a TAC for, with a warning if the TAC rests on an assumed mix of ages."""
    last = fit.estimates["vulnerable_numbers"][-1]
    share = last / fit.reported["numbers_at_age"][-1].sum()
    assumed = (vulnerable is None) != (total is None) and (reads == "total" or vulnerable is None)
    vulnerable = vulnerable or (share * total if total else last)
    total = total or vulnerable / share
    message = (
        f"the TACs are for {vulnerable:,.0f} million vulnerable shrimp of {total:,.0f} million, "
        f"the last fitted year's share of {share:.0%}. Give both stock and total_stock to set it."
    )
    return vulnerable, total, [js.Check("Stock", "warn", message)] if assumed else []
