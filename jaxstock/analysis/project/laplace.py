"""Draws of a model with random effects, without a Markov chain.

The fixed effects come from the marginal objective, by importance sampling with a proposal that
adapts (Cornuet et al. 2012). The random effects are then drawn at each of them.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxstock.analysis.project import importance
from jaxstock.analysis.project.effects import completed
from jaxstock.analysis.project.importance import MOST_K, Trial
from jaxstock.analysis.project.plateaus import harmless_plateaus
from jaxstock.analysis.project.proposals import CHUNK, Noise
from jaxstock.analysis.sampling.frame import first_frame
from jaxstock.core.transforms import constrain
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, live

_LEAST_CHUNKS, _MOST_CHUNKS = 4, 24
# The effective numbers of draws to aim for, and to accept.
_WANTED, _LEAST = 1500, 600
_MOST_UNSOLVED = 0.15
_HEAVY = 0.3
# In standard errors. A proposal that adapts can follow a plateau out, and weigh evenly there.
_MOST_SPREAD = 6


class _Proposal(NamedTuple):
    centre: np.ndarray
    root: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.centre + Noise.along(self.root, _HEAVY).draw(rng) @ self.root.T

    def log_density(self, z: np.ndarray) -> np.ndarray:
        noise = np.linalg.solve(self.root, (z - self.centre).T).T
        return Noise.along(self.root, _HEAVY).log_density(noise) - np.linalg.slogdet(self.root)[1]

    def refitted(self, z: np.ndarray, log_weights: np.ndarray) -> "_Proposal":
        """With the weighted draws' moments. Wild weights are tempered, so it moves by steps."""
        for power in 0.7 ** np.arange(20):
            weights = importance.normalised(power * log_weights)
            count = importance.effective_share(weights) * weights.size
            if count >= 30 + 2 * self.centre.size:
                break
        else:
            return self
        centre, trust = weights @ z, count / (count + 2 * self.centre.size + 10)
        covariance = trust * ((z - centre).T * weights) @ (z - centre)
        covariance += (1 - trust) * self.root @ self.root.T
        sd = np.sqrt(np.diagonal(covariance))
        half = np.linalg.cholesky(covariance / np.outer(sd, sd) + 1e-12 * np.eye(sd.size))
        return _Proposal(centre, sd[:, None] * half)


@np.errstate(all="ignore")
def laplace_draws(fit: Fit, count: int, rng: np.random.Generator) -> Trial:
    target, optimum, _ = driver.refit(*live(fit))
    guess, size = optimum.point.random, int(target.free.sum())
    # This is far cheaper than what follows, and finds most models that it cannot serve.
    pilot = completed(target, np.tile(optimum.point.fixed, (count, 1)), guess, rng)
    if not size or pilot.positions is None:
        return pilot
    cuts = harmless_plateaus(fit, target, optimum.point)
    frame = first_frame(target, optimum)
    root = np.diag(frame.root[:size]) if frame.root.ndim == 1 else frame.root[:size, :size]
    proposals = [_Proposal(frame.centre[:size], root)]
    z, fixed, heights = np.zeros((0, size)), np.zeros((0, target.size)), np.zeros(0)
    while True:
        new, rows = proposals[-1].draw(rng), np.tile(optimum.point.fixed, (CHUNK, 1))
        rows[:, target.free], log_slopes = jax.jit(constrain)(
            new, frame.lower[:size], frame.upper[:size]
        )
        within, values = (
            ((rows >= cuts.lower) & (rows <= cuts.upper)).all(1),
            np.full(CHUNK, np.inf),
        )
        values[within] = [target.at(row, guess).value for row in rows[within]]
        z, fixed = np.vstack([z, new]), np.vstack([fixed, rows])
        heights = np.append(heights, np.sum(log_slopes, axis=1) - values)
        log_weights = heights - np.logaddexp.reduce([each.log_density(z) for each in proposals])
        weights = importance.normalised(log_weights)
        k, worth = importance.pareto_k(weights), importance.effective_share(weights) * len(z)
        enough = worth >= max(_WANTED, count) and k <= MOST_K
        hopeless = len(proposals) >= 2 * _LEAST_CHUNKS and worth < 0.01 * len(z)
        if (
            (enough and len(proposals) >= _LEAST_CHUNKS)
            or hopeless
            or len(proposals) == _MOST_CHUNKS
        ):
            break
        proposals.append(proposals[-1].refitted(z, log_weights))
    evidence = f"Pareto's k is {k:.2f}, and {len(z)} weighted draws are worth {worth:.0f}"
    if worth < _LEAST or k > MOST_K:
        return Trial("unsound", f"{evidence} (the limits are {MOST_K} and {_LEAST})", pareto_k=k)
    spread = np.sqrt(weights @ (z - proposals[0].centre) ** 2) / np.linalg.norm(root, axis=1)
    if spread.max() > _MOST_SPREAD:
        evidence = f"the weighted draws lie {spread.max():.0f} standard errors from the fit"
        return Trial("unsound", evidence, pareto_k=k)
    if (unsolved := np.mean(np.isnan(heights))) > _MOST_UNSOLVED:
        evidence = f"the random effects have no mode at {unsolved:.0%} of the draws"
        return Trial("unsound", evidence, pareto_k=k)
    fixed = fixed[np.sort(importance.resampled(weights, count, rng))]
    trial = completed(target, fixed, guess, rng)
    return trial._replace(evidence=f"{evidence}; {trial.evidence}", pareto_k=k, cut=cuts.names)
