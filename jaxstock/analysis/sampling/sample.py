"""Sampling the posterior, and judging whether the draws can be trusted."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.sampling.chains import Plan, first_frame, run_chain
from jaxstock.analysis.sampling.mixing import diagnose
from jaxstock.analysis.sampling.posterior import Posterior, posterior_charts
from jaxstock.analysis.sampling.tails import tails_of
from jaxstock.analysis.sampling.verdict import divergence_check, mixing_checks
from jaxstock.analysis.sweep import changed, checked_grid
from jaxstock.batch.checkpoint import Outcome
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.compiled import split
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError, require_count, unknown
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, live, name_columns

_TARGET_ACCEPT = {"nuts": 0.95, "metropolis": 0.234}
_QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_MOST_VALUES = 500_000_000
_MOST_CSV_CELLS = 2_000_000


def sample(
    fit: Fit,
    *,
    method: str = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    thin: int | None = None,
    target_accept: float | None = None,
    seed: int = 0,
    over: Mapping[str, Sequence[float] | np.ndarray] | None = None,
    batch: Batch | None = None,
) -> Posterior:
    """Sample the posterior by "nuts" or random-walk "metropolis", with any random effects jointly.

    A parameter with no prior is uniform between its bounds. `thin` defaults to 1 for NUTS, and to
    twice the number of parameters for Metropolis. `over` gives values of fixed parameters: each
    combination is sampled, and the draws are pooled with DIC weights.
    """
    problem, warm = live(fit)
    if method not in _TARGET_ACCEPT:
        raise unknown("method", method, _TARGET_ACCEPT)
    free = int(problem.active().sum())
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    thin = (1 if method == "nuts" else 2 * free) if thin is None else thin
    for name, count, least in (
        ("chains", chains, 1),
        ("draws", draws, 10),
        ("warmup", warmup, 0),
        ("thin", thin, 1),
    ):
        require_count(name, count, least)
    target_accept = _TARGET_ACCEPT[method] if target_accept is None else target_accept
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept must be between 0 and 1, not {target_accept}.")
    cases = _cases(problem, over)
    if len(cases) * chains * draws * len(problem.elements) > _MOST_VALUES:
        raise InputError(
            f"That would keep more than {_MOST_VALUES:,} values. Keep fewer draws, and thin."
        )
    proper = tails_of(fit, batch).check
    # Chains on an endless plateau would take the longest trajectory every time, to no purpose.
    plan = Plan(method, warmup, draws, thin, target_accept, 10 if proper.status == "pass" else 5)
    pairs = [case for case in cases for _ in range(chains)]
    jobs = list(zip(pairs, common.seeds(seed, len(pairs)), strict=True))
    outcomes = run_jobs("sample", _job, problem, (warm, plan), jobs, batch)
    for message in common.failures(outcomes):
        if message:
            raise InputError(f"A chain could not run: {message}")
    groups = [_joined(outcomes[at : at + chains]) for at in range(0, len(jobs), chains)]
    mixing = [diagnose(np.ascontiguousarray(np.moveaxis(group["draws"], 2, 0))) for group in groups]
    worst = {**mixing[0], "r_hat": np.fmax.reduce([case["r_hat"] for case in mixing])}
    pooled, weights = _pooled(problem, cases, groups, seed) if over else (groups[0], {})
    values = pooled["draws"]
    if over:
        # Every case must have mixed, but it is the pooled draws that are summarised.
        sizes = diagnose(np.ascontiguousarray(np.moveaxis(values, 2, 0)))
        worst = {**sizes, "r_hat": worst["r_hat"]}
    with np.errstate(all="ignore"):
        quantiles = np.quantile(values, _QUANTILES, axis=(0, 1))
        summary = {
            **name_columns(problem),
            "mean": values.mean(axis=(0, 1)),
            "sd": values.std(axis=(0, 1), ddof=1),
        }
    summary |= {name: worst[name] for name in ("ess_bulk", "r_hat", "ess_tail")}
    summary |= {f"q{100 * level:g}": row for level, row in zip(_QUANTILES, quantiles, strict=True)}
    tables = {"posterior": summary, "draws": _draws_table(problem, pooled), **weights}
    diverged = np.array([group["diverged"] for group in groups])
    checks = [proper, *mixing_checks(problem, worst, chains, method), divergence_check(diverged)]
    shapes = problem.compiled.signature.quantities
    posterior = common.result_of(
        fit,
        "posterior",
        "Posterior",
        tables,
        checks,
        lambda: posterior_charts(fit, split(shapes, values), common.key_names(fit)),
        details={
            **plan._asdict(),
            "chains": chains,
            "seed": seed,
            "divergences": int(diverged.sum()),
            "shapes": shapes,
        },
        arrays=pooled,
        cls=Posterior,
    )
    vars(posterior)["_fit"] = fit
    return posterior


def _cases(problem: Problem, over: Mapping[str, Any] | None) -> list[dict[str, float]]:
    if not over:
        return [{}]
    for name in over:
        if name.partition("[")[0] not in problem.layout.parameters:
            raise unknown("parameter", name, problem.layout.parameters)
    axes = checked_grid(problem, over)
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _job(
    problem: Problem, warm: driver.Warm, plan: Plan, job: tuple[dict[str, float], tuple[int, int]]
) -> dict[str, Any]:
    problem = changed(problem, job[0])
    target, optimum, _ = driver.refit(problem, warm)
    chain = run_chain(problem, first_frame(target, optimum), plan, job[1])
    outputs = problem.evaluate(chain["position"])
    return {
        **chain,
        "diverged": chain["diverged"] > 0,
        "draws": outputs.quantities,
        "components": outputs.components,
    }


def _joined(chains: Sequence[Outcome]) -> dict[str, np.ndarray]:
    return {
        name: np.stack([chain[name] for chain in chains]) for name in chains[0] if name != "failure"
    }


def _pooled(
    problem: Problem, cases: list[dict[str, float]], groups: list[dict[str, np.ndarray]], seed: int
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Each draw taken from one case, chosen with probability proportional to exp(-DIC / 2)."""
    likelihood = np.array(
        [not name.endswith("_prior") for name in problem.compiled.signature.components]
    )
    means = np.array([group["position"].mean(axis=(0, 1)) for group in groups])
    at_mean = 2 * problem.evaluate(means).components[:, likelihood].sum(axis=1)
    mean = np.array(
        [2 * group["components"][..., likelihood].sum(axis=-1).mean() for group in groups]
    )
    dic = 2 * mean - at_mean
    if not np.isfinite(dic).all():
        raise InputError("The objective is not finite at the posterior mean, so DIC is undefined.")
    weights = np.exp((dic.min() - dic) / 2)
    weights /= weights.sum()
    choice = np.random.default_rng([seed, len(cases), 1]).choice(
        len(cases), groups[0]["diverged"].shape, p=weights
    )
    pooled = {name: values.copy() for name, values in groups[0].items()}
    for case, group in enumerate(groups):
        for name, values in group.items():
            pooled[name][choice == case] = values[choice == case]
    table = {name: np.array([case[name] for case in cases]) for name in cases[0]}
    return pooled, {
        "dic": {**table, "dic": dic, "effective_parameters": mean - at_mean, "weight": weights}
    }


def _draws_table(problem: Problem, pooled: dict[str, np.ndarray]) -> dict[str, Any]:
    chains, draws, size = pooled["draws"].shape
    table = {
        "chain": np.repeat(np.arange(1, chains + 1), draws),
        "draw": np.tile(np.arange(1, draws + 1), chains),
        "objective": pooled["components"].sum(axis=-1).ravel(),
        "diverged": pooled["diverged"].ravel(),
    }
    everything = chains * draws * size <= _MOST_CSV_CELLS
    for name, column in zip(problem.elements, pooled["draws"].reshape(-1, size).T, strict=True):
        if everything or "[" not in name:
            table.setdefault(name, column)
    return table
