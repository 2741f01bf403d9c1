"""The figures of the harvest rules."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

import jaxstock as js
from jaxstock.models.harvest.reference import Effort
from jaxstock.models.harvest.rules import Paths, Policies, rate_at


def rule_chart(policies: Policies, largest: float, reads: str, share: float) -> js.Chart:
    """`share` is the vulnerable part of the stock that the rules read."""
    stocks = np.linspace(1e-9 * largest, largest, 150)
    rates = jax.vmap(rate_at, (None, None, 0))
    layers = [
        js.Layer("line", stocks, share * stocks * rates(*policy, stocks), label=name, panel=goal)
        for (goal, name), policy in policies.items()
    ]
    return js.Chart(
        "Optimised rules",
        f"{reads.capitalize()} stock (millions)",
        "TAC (millions)",
        layers,
        caption=f"With {share:.0%} of the stock vulnerable." if reads == "total" else "",
        from_zero=True,
    )


def replay_charts(paths: Paths, years: np.ndarray) -> list[js.Chart]:
    charts = []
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


def trade_off(table: dict[str, Any]) -> js.Chart:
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


def yield_curve(curve: Mapping[str, np.ndarray]) -> js.Chart:
    layers = [js.Layer("line", curve["rate"], curve["yield"])]
    return js.Chart("Equilibrium yield", "Harvest rate", "Yield (millions)", layers, from_zero=True)


def effort_charts(effort: Effort) -> list[js.Chart]:
    grid = np.linspace(effort.one_year.ppf(0.002), effort.one_year.ppf(0.998), 100)
    sizes = np.linspace(effort.numbers.min(), effort.numbers.max(), 100)
    curves = [
        js.Layer("line", np.exp(grid), effort.one_year.cdf(grid), label="In one year"),
        js.Layer("line", np.exp(grid), effort.on_average.cdf(grid), label="On average"),
    ]
    catchability = [
        js.Layer("points", effort.numbers, effort.catchability, label="F / effort"),
        js.Layer("line", sizes, effort.alpha / sizes, label="alpha / N"),
    ]
    return [
        js.Chart(
            f"Chance of a harvest rate of {effort.target_rate:g} or more, at a stock of "
            f"{effort.stock:.0f} million",
            "Effort (hours)",
            "Probability",
            curves,
        ),
        js.Chart(
            "Commercial catchability",
            "Vulnerable stock (millions)",
            "q (per hour)",
            catchability,
            from_zero=True,
        ),
    ]
