"""Pooling the draws at several values of a fixed parameter, and judging the weights used."""

from typing import Any, NamedTuple

import numpy as np

from jaxstock.analysis.sampling.evidence import log_evidence
from jaxstock.analysis.sweep import changed
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError

_BLOCKS = 20
# In the share of the weight that would have to move: by chance, and to match the marginal.
_MOST_NOISE = 0.05
_MOST_GAP = 0.1
Group = dict[str, np.ndarray]


class Pool(NamedTuple):
    draws: Group
    tables: dict[str, Any]
    checks: list[Check]
    charts: list[Chart]


def pooled(problem: Problem, cases: list[dict[str, float]], groups: list[Group], seed: int) -> Pool:
    """Each draw taken from one case, chosen with probability proportional to exp(-DIC / 2)."""
    dic, effective, error = np.array([_dic(problem, group) for group in groups]).T
    if not np.isfinite(dic).all():
        raise InputError("The objective is not finite at the posterior mean, so DIC is undefined.")
    rng = np.random.default_rng([seed, len(cases), 2])
    evidence, evidence_error = np.array(
        [
            log_evidence(changed(problem, case), g["position"], g["components"].sum(axis=-1), rng)
            for case, g in zip(cases, groups, strict=True)
        ]
    ).T
    weights, noise = _weights(-dic / 2, error / 2, rng)
    marginal, marginal_noise = _weights(evidence, evidence_error, rng)
    choice = np.random.default_rng([seed, len(cases), 1]).choice(
        len(cases), groups[0]["diverged"].shape, p=weights
    )
    draws = {name: values.copy() for name, values in groups[0].items()}
    for case, group in enumerate(groups):
        for name, values in group.items():
            draws[name][choice == case] = values[choice == case]
    table = {
        **{name: np.array([case[name] for case in cases]) for name in cases[0]},
        "dic": dic,
        "effective_parameters": effective,
        "weight": weights,
        "dic_std_error": error,
        "weight_std_error": noise.std(axis=0),
        "marginal_posterior": marginal,
        "marginal_std_error": marginal_noise.std(axis=0),
    }
    checks = [_noise_check(error, noise), _marginal_check(table, list(cases[0]), marginal_noise)]
    return Pool(draws, {"dic": table}, checks, [_chart(table, name) for name in cases[0]])


def _dic(problem: Problem, group: Group) -> tuple[float, float, float]:
    """DIC, its effective number of parameters, and its error by leaving out blocks of draws."""
    likelihood = [not name.endswith("_prior") for name in problem.compiled.signature.components]
    deviance = 2 * group["components"][..., likelihood].sum(axis=-1).reshape(-1, 1)
    rows = np.hstack([deviance, group["position"].reshape(len(deviance), -1)])
    blocks, total = np.array_split(rows, min(_BLOCKS, len(rows))), rows.sum(axis=0)
    means = np.array(
        [total / len(rows), *((total - b.sum(axis=0)) / (len(rows) - len(b)) for b in blocks)]
    )
    at_mean = 2 * problem.evaluate(means[:, 1:]).components[:, likelihood].sum(axis=1)
    dic = 2 * means[:, 0] - at_mean
    return dic[0], means[0, 0] - at_mean[0], np.sqrt((len(blocks) - 1) * dic[1:].var())


def _weights(
    logs: np.ndarray, errors: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Weights that sum to one, and a thousand changes that their errors might make."""
    logs = logs + errors * np.vstack([np.zeros(logs.size), rng.standard_normal((1000, logs.size))])
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights[0], weights[1:] - weights[0]


def _moved(changes: np.ndarray) -> float:
    """The share of the weight that a change moves, or its mean over several."""
    return float(np.abs(changes).sum(axis=-1).mean() / 2)


def _noise_check(error: np.ndarray, noise: np.ndarray) -> Check:
    moved = _moved(noise)
    found = f"its Monte Carlo error is up to {error.max():.2g}, and moves {moved:.1%} of the weight"
    if moved <= _MOST_NOISE:
        return Check("DIC", "pass", found)
    return Check("DIC", "warn", f"{found}, above {_MOST_NOISE:.0%}. Take more draws.")


def _marginal_check(table: dict[str, np.ndarray], names: list[str], noise: np.ndarray) -> Check:
    name, weights, marginal = "Marginal posterior", table["weight"], table["marginal_posterior"]
    if not _moved(noise) <= _MOST_GAP:
        return Check(
            name, "warn", "not measured, so the DIC weights are unchecked. Take more draws."
        )
    gap = _moved(weights - marginal)
    means = "; ".join(
        f"the mean {each} is {weights @ table[each]:.3g} by DIC and {marginal @ table[each]:.3g} "
        "by the marginal posterior"
        for each in names
    )
    if gap <= _MOST_GAP:
        return Check(name, "pass", f"it agrees with the DIC weights: {means}")
    return Check(
        name,
        "warn",
        f"it differs from the DIC weights in {gap:.0%} of the weight, above {_MOST_GAP:.0%}: "
        f"{means}. The draws are pooled by DIC, which is no posterior probability. Estimate "
        f"{' and '.join(names)} with a prior, and compare.",
    )


def _chart(table: dict[str, np.ndarray], name: str) -> Chart:
    x, places = np.unique(table[name], return_inverse=True)
    layers = []
    for label, column, errors in (
        ("DIC weight", "weight", "weight_std_error"),
        ("Marginal posterior", "marginal_posterior", "marginal_std_error"),
    ):
        y = np.bincount(places, table[column])
        reach = 2 * np.sqrt(np.bincount(places, table[errors] ** 2))
        if np.isfinite(y).all():
            ends = {"lower": np.maximum(y - reach, 0), "upper": np.minimum(y + reach, 1)}
            layers += [Layer("line", x, y, label=label), Layer("points", x, y, label=label, **ends)]
    caption = "The draws are pooled by the DIC weights. Bars are two Monte Carlo errors each way."
    return Chart(f"Weights of {name}", name, "Weight", layers, caption=caption, from_zero=True)
