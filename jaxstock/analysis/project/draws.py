"""Where a projection's parameters come from: the cheapest source that is sound."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.project.normal import plain_draws, tested_draws
from jaxstock.analysis.project.plateaus import cut_checks
from jaxstock.analysis.sampling import bounds
from jaxstock.analysis.sampling.posterior import Posterior, faults_of, positions_of
from jaxstock.analysis.sampling.sample import sample
from jaxstock.analysis.sampling.tails import tails_of
from jaxstock.batch.runner import Batch
from jaxstock.core.check import Check
from jaxstock.fitting.fit import Fit, live

_NAME = "Normal approximation"
# Chains find a plateau that is less than this above the minimum, and then see no risk at all.
_WITHIN_REACH = 15.0
_LEAST_FOR_BOUNDS = 1000


class Draws(NamedTuple):
    """All coordinates, a row a draw. `kind` is asymptotic, reweighted or posterior."""

    positions: np.ndarray
    kind: str
    checks: list[Check]
    leanings: Sequence[bounds.Leaning] = ()
    pareto_k: float = np.nan


def sample_for(
    fit: Fit,
    count: int,
    seed: int,
    batch: Batch | None,
    over: Mapping[str, Sequence[float]] | None = None,
) -> Posterior:
    """A posterior with at least `count` draws."""
    return sample(fit, draws=max(-(-count // 4), 1000), seed=seed, over=over, batch=batch)


def from_posterior(posterior: Posterior, count: int, seed: int) -> Draws:
    kept = positions_of(posterior)
    order = np.random.default_rng(common.seeds(seed, 1)[0]).permutation(len(kept))
    checks = [check for check in faults_of(posterior) if check.name != bounds.NAME]
    return Draws(kept[np.resize(order, count)], "posterior", checks, vars(posterior)["_leanings"])


def from_fit(fit: Fit, count: int, seed: int, batch: Batch | None, fallback: bool) -> Draws:
    """The normal approximation if it passes its test, and otherwise the posterior."""
    rng = np.random.default_rng(common.seeds(seed, 1)[0])
    problem, trial = live(fit)[0], tested_draws(fit, max(count, _LEAST_FOR_BOUNDS), rng)
    if trial.positions is not None:
        sound = trial.finding == "sound"
        message = "it matches the objective" if sound else "it was reweighted to the objective"
        checks = [Check(_NAME, "pass", f"{message}: {trial.evidence}"), *cut_checks(trial.cut)]
        kind = "asymptotic" if sound else "reweighted"
        leanings = bounds.leanings(problem, trial.positions, problem.active())
        return Draws(trial.positions[:count], kind, checks, leanings, trial.pareto_k)
    found, checks = f"it does not hold: {trial.evidence}", []
    remedy = "Mend the fit." if fallback else "Project from a posterior."
    if fallback and fit.converged:
        tails = tails_of(fit, batch)
        if tails.plateau > _WITHIN_REACH:
            draws = from_posterior(sample_for(fit, count, seed, batch), count, seed)
            check = Check(
                _NAME, "warn", f"{found}. So the posterior was sampled, and is used here."
            )
            return draws._replace(checks=[check, *draws.checks], pareto_k=trial.pareto_k)
        remedy, checks = "No posterior can replace it until the tails are mended.", [tails.check]
    check = Check(_NAME, "fail", f"{found}. These risks rest on it, and are not advice. {remedy}")
    return Draws(plain_draws(fit, count, rng), "asymptotic", [check, *checks], (), trial.pareto_k)
