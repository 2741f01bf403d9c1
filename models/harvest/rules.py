"""Control rules, and what happens when one is followed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.models.synthesis import Stock

# No fleet takes the last shrimp.
MOST_RATE = 0.95
# A closed year counts as a catch of this share of the mean stock, so that its log is finite.
CLOSED_SHARE = 1e-6
OBJECTIVES = ("yield", "log_utility")


@dataclass(frozen=True, eq=False)
class Rule:
    """A control rule. `tac(stock, **parameters)` gives, in JAX, the catch from the stock it reads.

    That catch over that stock is the harvest rate, which is taken from the vulnerable shrimp.
    Each parameter is a (lowest, highest) range to optimise over, or a number to hold it at.
    """

    tac: Callable[..., Any]
    parameters: Mapping[str, Any]


def _fixed_rate(stock: Array, rate: Array) -> Array:
    return rate * stock


def _fixed_escapement(stock: Array, escapement: Array) -> Array:
    return jnp.maximum(stock - escapement, 0.0)


def _aggressive(stock: Array, rate: Array, escapement: Array) -> Array:
    return jnp.where(stock <= escapement, rate * stock, stock - escapement)


def _cautious(stock: Array, rate: Array, escapement: Array) -> Array:
    return rate * _fixed_escapement(stock, escapement)


def standard_rules(rate: Any, escapement: Any) -> dict[str, Rule]:
    both = {"rate": rate, "escapement": escapement}
    return {
        "fixed rate": Rule(_fixed_rate, {"rate": rate}),
        "fixed escapement": Rule(_fixed_escapement, {"escapement": escapement}),
        "aggressive": Rule(_aggressive, both),
        "cautious": Rule(_cautious, both),
    }


class History(NamedTuple):
    """A stock, its first numbers at age, and the anomaly of the recruits that each year spawns.

    `counted` is the share of each age that a rule sees, and `closed_catch` what a closed year
    counts as.
    """

    stock: Stock
    first: Any
    anomalies: Any
    counted: Any
    closed_catch: Any


class Path(NamedTuple):
    """Yearly series. `left` is what remains after the year's fishing."""

    rate: Any
    catch: Any
    vulnerable: Any
    numbers: Any
    left: Any
    utility: Any
    closed: Any

    def scores(self) -> Array:
        """The two objectives."""
        return jnp.stack([self.catch.sum() + self.left[-1], self.utility.sum()])


# By goal and policy.
Policies = dict[tuple[str, str], tuple[Rule, Any]]
Paths = dict[tuple[str, str], Path]


def follow(history: History, choose: Callable[[Array, Array], Array], signals: Any) -> Path:
    """Fish at the rate `choose(counted stock, that year's signal)`."""
    stock = history.stock

    def year(numbers: Array, inputs: tuple[Array, Array]) -> tuple[Array, Any]:
        vulnerable = stock.vulnerable(numbers)
        rate = choose((numbers * history.counted).sum(), inputs[1])
        escaped = stock.escaped(numbers, -jnp.log1p(-rate))
        return stock.next_year(escaped, inputs[0]), (rate, vulnerable, numbers.sum(), escaped.sum())

    _, (rate, vulnerable, numbers, left) = jax.lax.scan(
        year, history.first, (history.anomalies, signals)
    )
    catch = rate * vulnerable
    utility = jnp.log(catch + history.closed_catch) + jnp.log(numbers)
    return Path(rate, catch, vulnerable, numbers, left, utility, catch < history.closed_catch)


def follow_rates(history: History, rates: Any) -> Path:
    return follow(history, lambda _, rate: rate, rates)


def rate_at(rule: Rule, values: Any, stock: Any, survey_error: Any = 1.0) -> Array:
    """The harvest rate that follows when the TAC is set from the stock as surveyed."""
    named = dict(zip(rule.parameters, values, strict=True))
    return jnp.clip(rule.tac(jnp.asarray(stock * survey_error), **named) / stock, 0, MOST_RATE)


def follow_rule(history: History, rule: Rule, values: Any, survey_errors: Any = None) -> Path:
    errors = jnp.ones(len(history.anomalies)) if survey_errors is None else survey_errors
    return follow(history, lambda stock, error: rate_at(rule, values, stock, error), errors)
