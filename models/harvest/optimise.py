"""The best parameters of a rule, and the best that foresight could do."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

import jaxstock as js
from jaxstock.models.harvest.rules import (
    MOST_RATE,
    OBJECTIVES,
    History,
    Path,
    Paths,
    Policies,
    Rule,
    follow_rates,
    follow_rule,
)

_GRID_POINTS = 60_000
_CANDIDATES = 40
_ROUNDS = 24
_MOST_FREE = 4


def best_parameters(history: History, name: str, rule: Rule) -> np.ndarray:
    """A row of parameters for each objective.

    Kinks and jumps make many local optima, so a dense grid finds the candidates, and ever finer
    grids then close in on each.
    """
    ranges = np.array(
        [np.broadcast_to(span, 2) for span in rule.parameters.values()], float
    ).reshape(-1, 2)
    lower, width = ranges[:, 0], ranges[:, 1] - ranges[:, 0]
    free = int(np.sum(width > 0))
    if not np.all(np.isfinite(ranges).all(axis=1) & (width >= 0)) or free > _MOST_FREE:
        raise js.InputError(
            f"rule '{name}': give each parameter a number or a finite (lowest, highest), with at "
            f"most {_MOST_FREE} ranges."
        )
    scores = jax.jit(
        jax.vmap(lambda shares: follow_rule(history, rule, lower + width * shares).scores())
    )

    def grid(start: float, stop: float, points: int) -> np.ndarray:
        return np.array(
            list(
                itertools.product(
                    *(np.linspace(start, stop, points) if w else [0.0] for w in width)
                )
            )
        )

    def scored(shares: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.asarray(scores(shares)), nan=-np.inf)

    side = min(round(_GRID_POINTS ** (1 / max(free, 1))), 5001)
    coarse, nearby = grid(0, 1, side), grid(-1, 1, 15 if free < 3 else 5)
    values = scored(coarse)
    if not np.all(values.max(axis=0) > -1e300):
        raise js.InputError(f"rule '{name}' never gives a finite TAC. Check its function.")
    best = []
    for objective in range(2):
        centres = coarse[np.argsort(-values[:, objective], kind="stable")[:_CANDIDATES]]
        for reach in 0.5 ** np.arange(_ROUNDS) * 2 / side:
            tried = np.clip(centres[:, None] + reach * nearby, 0, 1)
            found = scored(tried.reshape(tried.shape[0] * tried.shape[1], -1))[
                :, objective
            ].reshape(tried.shape[:2])
            centres = tried[np.arange(len(tried)), found.argmax(axis=1)]
        best.append(lower + width * centres[found.max(axis=1).argmax()])
    return np.array(best)


def _weights(history: History) -> np.ndarray:
    """What takes the unit out of each objective, so that the search's tolerances suit any."""
    return np.array([1e-3 / history.closed_catch, 1.0])


def _foresight(p: Mapping[str, Any], data: Mapping[str, Any], phase: js.Phase) -> Any:
    return -(follow_rates(data["history"], p["rate"]).scores() * data["weights"]).sum()


def omniscient_rates(
    history: History, objective: int, starts: Sequence[np.ndarray]
) -> tuple[np.ndarray, bool]:
    """The best yearly rates from any of the starts, by gradient, and whether they converged."""
    years = len(history.anomalies)
    model = js.Model(_foresight, {"rate": js.Parameter(np.full(years, 0.3), 0, MOST_RATE)})
    data = {"history": history, "weights": np.diag(_weights(history))[objective]}
    # A start is also a parameter's scale, which a nearly closed year would make tiny.
    starts = [
        np.where(rates < 0.01, 0.0, np.minimum(rates, MOST_RATE))
        for rates in (*starts, np.full(years, 0.3))
    ]
    fits = [js.fit(model, data, parameters={"rate": rates}) for rates in starts]
    best = min(fits, key=lambda fit: fit.objective - 1e-6 * fit.converged)
    return best.estimates["rate"], best.converged


def replay(
    history: History, policies: Policies, observed: np.ndarray
) -> tuple[Paths, list[js.Check]]:
    """The past under each policy, beside the observed rates and the best with foresight."""
    paths, checks = {}, []
    ruled = {key: follow_rule(history, *policy) for key, policy in policies.items()}
    for at, objective in enumerate(OBJECTIVES):
        rates, converged = omniscient_rates(
            history, at, [np.asarray(path.rate) for path in ruled.values()]
        )
        paths[objective, "omniscient"] = follow_rates(history, rates)
        paths[objective, "observed"] = follow_rates(history, observed)
        paths |= {key: path for key, path in ruled.items() if key[0] == objective}
        enough = paths[objective, "omniscient"].scores()[at] + 1e-6 / _weights(history)[at]
        ahead = all(path.scores()[at] <= enough for path in ruled.values())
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
