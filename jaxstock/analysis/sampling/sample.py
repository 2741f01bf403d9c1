"""Sampling the posterior, and judging whether the draws can be trusted."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.sampling.bounds import bounds_check, leanings
from jaxstock.analysis.sampling.chains import Plan, run_chain
from jaxstock.analysis.sampling.effort import MOST_RUNS, harder
from jaxstock.analysis.sampling.frame import first_frame
from jaxstock.analysis.sampling.mixing import diagnose
from jaxstock.analysis.sampling.pooling import Group, Pool, pooled
from jaxstock.analysis.sampling.posterior import Posterior, posterior_charts
from jaxstock.analysis.sampling.priors import prior_charts
from jaxstock.analysis.sampling.tails import tails_of
from jaxstock.analysis.sampling.verdict import divergence_check, mixing_checks, with_effort
from jaxstock.analysis.sweep import changed, checked_grid
from jaxstock.batch.checkpoint import Outcome
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.compiled import split
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError, require_count, unknown
from jaxstock.core.limits import require_room_for_draws
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, live, name_columns, on_its_device

_TARGET_ACCEPT = {"nuts": 0.95, "metropolis": 0.234}
_QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_MOST_CSV_CELLS = 2_000_000


@on_its_device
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
    twice the number of parameters for Metropolis. Unless they are given, NUTS raises `thin` if it
    mixes badly, and takes smaller steps than `target_accept` if it diverges. `over` gives values of
    fixed parameters: each combination is sampled, and the draws are pooled with DIC weights.
    """
    problem, warm = live(fit)
    if method not in _TARGET_ACCEPT:
        raise unknown("method", method, _TARGET_ACCEPT)
    free = int(problem.active().sum())
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    may_thin, cautious = thin is None, method == "nuts" and target_accept is None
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
    require_room_for_draws(len(cases) * chains * draws * len(problem.elements))
    proper = tails_of(fit, batch).check
    plan = Plan(method, warmup, draws, thin, target_accept, 10, cautious)
    if proper.status != "pass":
        # Chains on an endless plateau would take the longest trajectory every time, to no purpose.
        plan, may_thin = plan._replace(max_depth=5, cautious=False), False
    pairs = [case for case in cases for _ in range(chains)]
    jobs = list(zip(pairs, common.seeds(seed, len(pairs)), strict=True))
    for run in range(1, MOST_RUNS + 1):
        name = "sample" if run == 1 else f"sample-{run}"
        groups = _by_case(run_jobs(name, _job, problem, (warm, plan), jobs, batch), chains)
        mixing = [_mixing(group) for group in groups]
        following = harder(plan, mixing, groups, may_thin=may_thin, first=run == 1)
        if following is None or run == MOST_RUNS:
            break
        plan = following
    shrinkage = float(min(group.pop("shrinkage").min() for group in groups))
    pool = pooled(problem, cases, groups, seed) if over else Pool(groups[0], {}, [], [])
    values, positions = pool.draws["draws"], pool.draws["position"].reshape(-1, problem.layout.size)
    # Every case must have mixed, but it is the pooled draws that are summarised.
    worst = _mixing(pool.draws) if over else mixing[0]
    worst = {**worst, "r_hat": np.fmax.reduce([case["r_hat"] for case in mixing])}
    with np.errstate(all="ignore"):
        quantiles = np.quantile(values, _QUANTILES, axis=(0, 1))
        summary = {
            **name_columns(problem),
            "mean": values.mean(axis=(0, 1)),
            "sd": values.std(axis=(0, 1), ddof=1),
        }
    summary |= {name: worst[name] for name in ("ess_bulk", "r_hat", "ess_tail")}
    summary |= {f"q{100 * level:g}": row for level, row in zip(_QUANTILES, quantiles, strict=True)}
    tables = {"posterior": summary, "draws": _draws_table(problem, pool.draws), **pool.tables}
    diverged = np.array([group["diverged"] for group in groups])
    sampled = changed(problem, cases[0]).active()
    leaning = leanings(problem, positions, sampled)
    own = [*mixing_checks(problem, worst, chains, method), divergence_check(diverged)]
    own = [with_effort(check, plan, run, shrinkage) for check in own]
    checks = [proper, *own, bounds_check(leaning), *pool.checks]
    shapes = problem.compiled.signature.quantities
    posterior = common.result_of(
        fit,
        "posterior",
        "Posterior",
        tables,
        checks,
        lambda: [
            *posterior_charts(fit, split(shapes, values), common.key_names(fit)),
            *prior_charts(problem, positions, sampled),
            *pool.charts,
        ],
        details={
            **plan._asdict(),
            "chains": chains,
            "runs": run,
            "step_shrinkage": shrinkage,
            "seed": seed,
            "divergences": int(diverged.sum()),
            "shapes": shapes,
        },
        arrays=pool.draws,
        cls=Posterior,
    )
    vars(posterior).update(_fit=fit, _leanings=leaning)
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


def _by_case(outcomes: Sequence[Outcome], chains: int) -> list[Group]:
    for message in common.failures(outcomes):
        if message:
            raise InputError(f"A chain could not run: {message}")
    names = [name for name in outcomes[0] if name != "failure"]
    return [
        {name: np.stack([chain[name] for chain in outcomes[at : at + chains]]) for name in names}
        for at in range(0, len(outcomes), chains)
    ]


def _mixing(group: Group) -> dict[str, np.ndarray]:
    return diagnose(np.ascontiguousarray(np.moveaxis(group["draws"], 2, 0)))


def _draws_table(problem: Problem, group: Group) -> dict[str, Any]:
    chains, draws, size = group["draws"].shape
    table = {
        "chain": np.repeat(np.arange(1, chains + 1), draws),
        "draw": np.tile(np.arange(1, draws + 1), chains),
        "objective": group["components"].sum(axis=-1).ravel(),
        "diverged": group["diverged"].ravel(),
    }
    everything = chains * draws * size <= _MOST_CSV_CELLS
    for name, column in zip(problem.elements, group["draws"].reshape(-1, size).T, strict=True):
        if everything or "[" not in name:
            table.setdefault(name, column)
    return table
