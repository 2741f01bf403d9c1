"""Harvest control rules on a synthesis fit (Martell et al. 2000). See docs/advice.md."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common.arguments import require
from jaxstock.models.harvest import closed_loop, optimise, reference
from jaxstock.models.harvest.rules import (
    CLOSED_CATCH,
    MOST_RATE,
    OBJECTIVES,
    History,
    Path,
    Rule,
    follow_rates,
    follow_rule,
    standard_rules,
)
from jaxstock.models.synthesis import Stock

__all__ = ["Rule", "harvest"]

Policies = dict[tuple[str, str], tuple[Rule, np.ndarray]]
_LIMIT_SHARE = 0.2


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
) -> js.Result:
    """Optimise the four control rules, and any further `rules`, on the fitted recruitment history.

    `rate` and `escapement` hold those parameters instead. TACs and effort are given for a
    vulnerable `stock`, in millions, by default the last one fitted. The optimised rules then meet
    `replicates` random futures; 0 skips that.
    """
    if not isinstance(fit, js.Fit) or fit.details["model"] != "synthesis":
        raise js.InputError(
            "Harvest rules need a fit of the synthesis model, such as the run wcvi-synthesis-vpa."
        )
    require("the harvest rate", rate, 0, 1)
    require("the escapement", escapement, 0)
    require("the stock", stock, 0, strict=True)
    require("the target harvest rate", target_rate, 0, 1, strict=True)
    require("years", years, 2, 2000, whole=True)
    require("replicates", replicates, 0, 20_000_000 // years, whole=True)
    require("survey_sd", survey_sd, 0, 10)
    require("autocorrelation", autocorrelation, -1, 1, strict=True)
    require("seed", seed, 0, whole=True)
    values, anomalies = fit.estimates, fit.estimates["anomaly"]
    biology = Stock(*map(np.asarray, Stock.of(values, fit.data)))
    history = History(biology, fit.reported["numbers_at_age"][0], np.append(anomalies, 1.0))
    largest = 1.1 * float(follow_rates(history, np.zeros(history.anomalies.size)).vulnerable.max())
    every = standard_rules(
        (0, 1) if rate is None else rate, (0, largest) if escapement is None else escapement
    ) | dict(rules or {})
    best = {name: optimise.best_parameters(history, name, rule) for name, rule in every.items()}
    policies = {
        (o, name): (rule, best[name][at])
        for at, o in enumerate(OBJECTIVES)
        for name, rule in every.items()
    }
    paths, checks = _replay(history, policies, -np.expm1(-values["fishing_mortality"]))
    checks += [check for check in fit.checks if check.status != "pass"]
    stock = values["vulnerable_numbers"][-1] if stock is None else stock
    points = reference.reference_points(biology, anomalies.mean())
    curve = reference.equilibrium(biology, np.linspace(0, MOST_RATE, 96), anomalies.mean())
    efforts, effort_charts = reference.effort_limits(fit, stock, target_rate)
    tables = {
        "performance": _performance(paths),
        "rules": _rule_table(policies, stock),
        "reference_points": {"name": list(points), "value": list(points.values())},
        **efforts,
    }
    charts = [
        *_charts(policies, paths, fit.data["year"], largest),
        js.Chart(
            "Equilibrium yield",
            "Harvest rate",
            "Yield (millions)",
            [js.Layer("line", curve["rate"], curve["yield"])],
            from_zero=True,
        ),
        *effort_charts,
    ]
    autocorrelation = closed_loop.lag_one(anomalies) if autocorrelation is None else autocorrelation
    if replicates:
        noise, errors = np.random.default_rng(seed).standard_normal((2, replicates, years + 1))
        escaped = biology.escaped(
            fit.reported["numbers_at_age"][-1], np.asarray(values["fishing_mortality"][-1])
        )
        risks = closed_loop.risk_statistics(
            history._replace(first=escaped),
            list(policies.values()),
            closed_loop.future_anomalies(anomalies, autocorrelation, noise),
            np.exp(survey_sd * errors[:, 1:] - survey_sd**2 / 2),
            _LIMIT_SHARE * points["unfished_vulnerable"],
        )
        tables["closed_loop"] = _keys(policies) | risks
        charts.append(_trade_off(tables["closed_loop"]))
    tables["replay"] = {
        **{
            name: np.repeat(column, history.anomalies.size) for name, column in _keys(paths).items()
        },
        "year": np.tile(fit.data["year"], len(paths)),
        **{
            name: np.concatenate([getattr(path, name) for path in paths.values()])
            for name in Path._fields[:4]
        },
    }
    tables["equilibrium"] = curve
    details = {
        "autocorrelation": autocorrelation,
        "survey_sd": survey_sd,
        "replicates": replicates,
        "years": years,
        "seed": seed,
    }
    return js.Result(
        "harvest",
        f"Harvest rules: {fit.title}",
        tables,
        checks=checks,
        charts=charts,
        details=details,
    )


def _replay(
    history: History, policies: Policies, observed: np.ndarray
) -> tuple[dict[tuple[str, str], Path], list[js.Check]]:
    paths, checks = {}, []
    ruled = {key: follow_rule(history, *policy) for key, policy in policies.items()}
    for at, objective in enumerate(OBJECTIVES):
        rates, converged = optimise.omniscient_rates(
            history, at, [np.asarray(path.rate) for path in ruled.values()]
        )
        paths[objective, "omniscient"] = follow_rates(history, rates)
        paths[objective, "observed"] = follow_rates(history, observed)
        paths |= {key: path for key, path in ruled.items() if key[0] == objective}
        ahead = all(
            paths[objective, "omniscient"].scores()[at] >= path.scores()[at] - 1e-6
            for path in ruled.values()
        )
        name = f"Omniscient manager, {objective}"
        if converged and ahead:
            checks.append(js.Check(name, "pass", "converged, and no rule does better"))
        else:
            checks.append(
                js.Check(
                    name,
                    "warn" if ahead else "fail",
                    "its search stopped short, so the shares of its yield are too high.",
                )
            )
    return {key: Path(*map(np.asarray, path)) for key, path in paths.items()}, checks


def _keys(entries: Mapping[tuple[str, str], Any]) -> dict[str, Any]:
    return {
        "goal": np.array([key[0] for key in entries]),
        "policy": np.array([key[1] for key in entries]),
    }


def _performance(paths: dict[tuple[str, str], Path]) -> dict[str, Any]:
    catches, rates = (
        np.array([getattr(path, name) for path in paths.values()]) for name in ("catch", "rate")
    )
    return {
        **_keys(paths),
        "score": [float(path.scores()[OBJECTIVES.index(key[0])]) for key, path in paths.items()],
        "share_of_omniscient_yield": catches.mean(axis=1)
        / [paths[key[0], "omniscient"].catch.mean() for key in paths],
        "mean_rate": rates.mean(axis=1),
        "rate_variance": rates.var(axis=1, ddof=1),
        "min_yield": catches.min(axis=1),
        "max_yield": catches.max(axis=1),
        "mean_yield": catches.mean(axis=1),
        "years_closed": (catches < CLOSED_CATCH).sum(axis=1),
    }


def _tac(rule: Rule, values: np.ndarray, stock: float) -> float:
    return float(
        np.clip(
            rule.tac(np.float64(stock), **dict(zip(rule.parameters, values, strict=True))),
            0,
            MOST_RATE * stock,
        )
    )


def _rule_table(policies: Policies, stock: float) -> dict[str, Any]:
    named = [dict(zip(rule.parameters, values, strict=True)) for rule, values in policies.values()]
    return {
        **_keys(policies),
        **{name: [row.get(name, math.nan) for row in named] for row in named for name in row},
        "stock": np.full(len(policies), stock),
        "tac": [_tac(*policy, stock) for policy in policies.values()],
    }


def _charts(
    policies: Policies, paths: dict[tuple[str, str], Path], years: np.ndarray, largest: float
) -> list[js.Chart]:
    stocks = np.linspace(0, largest, 150)
    shapes = [
        js.Layer("line", stocks, [_tac(*policy, s) for s in stocks], label=name, panel=goal)
        for (goal, name), policy in policies.items()
    ]
    charts = [
        js.Chart(
            "Optimised rules",
            "Vulnerable stock (millions)",
            "TAC (millions)",
            shapes,
            from_zero=True,
        )
    ]
    for field, label in (("catch", "Catch"), ("vulnerable", "Vulnerable stock")):
        layers = [
            js.Layer("line", years, getattr(path, field), label=goal, panel=name)
            for (goal, name), path in paths.items()
        ]
        charts.append(
            js.Chart(
                f"{label} in the replay",
                "Year",
                f"{label} (millions)",
                layers,
                from_zero=True,
                shared_axes=True,
            )
        )
    return charts


def _trade_off(table: dict[str, Any]) -> js.Chart:
    layers = [
        js.Layer(
            "points", [100 * low], [mean], lower=[lower], upper=[upper], label=name, panel=goal
        )
        for goal, name, low, mean, lower, upper in zip(
            *(
                table[k]
                for k in (
                    "goal",
                    "policy",
                    "share_of_years_below_limit",
                    "mean_yield",
                    "yield_q5",
                    "yield_q95",
                )
            ),
            strict=True,
        )
    ]
    caption = "Closed-loop replicates. Bars span the 5th to 95th percentiles."
    return js.Chart(
        "Yield and risk",
        "Years below 20% of unfished (%)",
        "Mean yield (millions)",
        layers,
        caption=caption,
        from_zero=True,
        shared_axes=True,
    )
