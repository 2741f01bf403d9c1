"""One Markov chain, run with BlackJAX in coordinates that the Hessian makes nearly standard normal.

Bounded parameters go through a bijection with its Jacobian. One compiled program serves every
chain, every warm-up window and the sampling itself.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.program import Program
from jaxstock.core.errors import InputError
from jaxstock.core.transforms import constrain, unconstrain
from jaxstock.fitting.driver import position_of
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.target import Target
from jaxstock.fitting.uncertainty import delta_method

_MOST_DENSE = 500
_BLOCK = 100
# Shares of the warm-up. Each window but the last ends by reshaping the coordinates.
_WINDOWS = (0.1, 0.2, 0.45, 0.25)


class Plan(NamedTuple):
    method: str
    warmup: int
    draws: int
    thin: int
    target_accept: float
    max_depth: int


class Frame(NamedTuple):
    """Unbounded coordinates are centre + root @ y. A large model's root is only a diagonal."""

    centre: Any
    root: Any
    lower: Any
    upper: Any
    # Every coordinate's value, of which the fixed ones are used.
    rest: Any


def first_frame(target: Target, optimum: Optimum) -> Frame:
    """The normal approximation at the fit, carried through the bijection."""
    problem, size = target.problem, target.size
    layout, free = problem.layout, problem.active()
    elements = layout.element_of_coordinate()
    uncertainty = delta_method(target, optimum)
    root = np.nan_to_num(uncertainty.root[elements])
    own = np.nan_to_num(uncertainty.conditional[elements])
    # On a bound or along a flat direction, a coordinate's own slope and curvature set its spread.
    curvature = (
        np.fmax(np.diagonal(optimum.probes.hessian), 0) + np.nan_to_num(optimum.point.gradient) ** 2
    )
    unknown = ~np.isfinite(uncertainty.std_errors[elements][:size])
    own[:size] += unknown / np.fmax(curvature, 1 / target.scale**2)
    sd = np.sqrt((root**2).sum(axis=1) + own)
    margin = np.minimum(0.7 * sd, (layout.upper - layout.lower) / 4)
    position = position_of(optimum.point)
    inside = np.clip(position, layout.lower + margin, layout.upper - margin)
    centre, slope = unconstrain(inside[free], layout.lower[free], layout.upper[free])
    bounded = np.isfinite(layout.lower[free]) | np.isfinite(layout.upper[free])
    slope /= np.where(bounded, np.maximum(np.abs(slope) * sd[free], 1), 1)
    if free.sum() > _MOST_DENSE:
        factor = np.abs(slope) * sd[free]
    else:
        correlation = (root @ root.T + np.diag(own))[np.ix_(free, free)] / np.outer(
            sd[free], sd[free]
        )
        factor = (slope * sd[free])[:, None] * np.linalg.cholesky(
            correlation + 1e-10 * np.eye(free.sum())
        )
    return Frame(centre, factor, layout.lower[free], layout.upper[free], position)


def run_chain(problem: Problem, frame: Frame, plan: Plan, seed: tuple[int, int]) -> dict[str, Any]:
    """Warm up, then return the draws' coordinates and each draw's statistics."""
    rng = np.random.default_rng(seed)
    program, arguments = _program(problem, plan.method, plan.max_depth), problem.arguments()
    size = frame.centre.size
    step = size**-0.25 if plan.method == "nuts" else 2.38 / np.sqrt(size)
    tuning = np.array([np.log(step), np.log(step), 0.0, 0.0, np.log(step)])

    def advance(y: np.ndarray, count: int, adapt: bool) -> dict[str, np.ndarray]:
        nonlocal tuning
        blocks = []
        for begin in range(0, count, _BLOCK):
            length = min(_BLOCK, count - begin)
            controls = np.array([length, plan.thin, adapt, plan.target_accept], dtype=float)
            key = rng.integers(2**32, size=2, dtype=np.uint32)
            tuning, rows = program(y, tuning, key, controls, frame, arguments)
            blocks.append({name: values[:length] for name, values in rows.items()})
            y = blocks[-1]["y"][-1]
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    # Chains start apart, so that R-hat can tell if they never meet.
    for spread in (1.0, 1.0, 0.5, 0.2, 0.05, 0.0):
        first = advance(spread * rng.standard_normal(size), 1, False)
        if first["log_density"][0] > -np.inf and (first["diverged"][0] == 0 or spread == 0):
            break
    else:
        raise InputError("the posterior is not finite near the fit.")
    y = first["y"][-1]
    for window, share in enumerate(_WINDOWS):
        count = round(share * plan.warmup)
        if not count:
            continue
        seen = advance(y, count, True)
        y = seen["y"][-1]
        if plan.method == "nuts" and window < len(_WINDOWS) - 1 and count >= 20:
            frame, y = _reshaped(frame, seen["y"], seen["gradient"])
        # Begin the averaging afresh, from the averaged step.
        tuning = np.array([tuning[1], tuning[1], 0.0, 0.0, tuning[1]])
    kept = advance(y, plan.draws, False)
    return {name: kept[name] for name in ("position", "diverged", "acceptance", "steps", "energy")}


def _reshaped(frame: Frame, draws: np.ndarray, gradients: np.ndarray) -> tuple[Frame, np.ndarray]:
    """A better frame, and the last draw in it.

    For a normal posterior, the covariance of the draws and the inverse covariance of the gradients
    agree. Their geometric mean is far less noisy than either (Seyboldt et al., in nutpie).
    """
    mean, count = draws.mean(axis=0), len(draws)
    draws, gradients = draws - mean, gradients - gradients.mean(axis=0)
    if frame.root.ndim == 1:
        change = (((draws**2).sum(axis=0) + 5) / ((gradients**2).sum(axis=0) + 5)) ** 0.25
        return frame._replace(
            centre=frame.centre + frame.root * mean, root=frame.root * change
        ), draws[-1] / change

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T

    prior = (5 + 0.25 * mean.size) * np.eye(mean.size)
    spread, steepness = (draws.T @ draws + prior) / count, (gradients.T @ gradients + prior) / count
    half, inverse_half = power(steepness, 0.5), power(steepness, -0.5)
    change = power(inverse_half @ power(half @ spread @ half, 0.5) @ inverse_half, 0.5)
    frame = frame._replace(centre=frame.centre + frame.root @ mean, root=frame.root @ change)
    return frame, np.linalg.solve(change, draws[-1])


def _program(problem: Problem, method: str, max_depth: int) -> Program:
    compiled, free = problem.compiled, problem.active()
    source = np.maximum(np.cumsum(free) - 1, 0)

    def place(y: Array, frame: Frame) -> tuple[Array, Array]:
        moved = frame.root * y if frame.root.ndim == 1 else (frame.root * y).sum(axis=1)
        values, log_slopes = constrain(frame.centre + moved, frame.lower, frame.upper)
        return values if free.all() else jnp.where(
            free, values[source], frame.rest
        ), log_slopes.sum()

    def block(
        y: Array, tuning: Array, key: Array, controls: Array, frame: Frame, arguments: Arguments
    ) -> Any:
        count, thin = controls[:2].astype(int)

        def log_density(y: Array) -> Array:
            position, log_jacobian = place(y, frame)
            value = log_jacobian - compiled.total(position, arguments)
            return jnp.where(jnp.isfinite(value), value, -jnp.inf)

        state, transition = _kernel(method, max_depth, log_density, y)

        def iterate(at: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            state, tuning, rows = carry
            subkey = jax.random.fold_in(jax.random.wrap_key_data(key, impl="threefry2x32"), at)
            state, statistics = transition(subkey, state, jnp.exp(tuning[0]))
            tuning = jnp.where(
                controls[2] != 0, _tuned(tuning, controls[3] - statistics["acceptance"]), tuning
            )
            row = {
                "y": state.position,
                "position": place(state.position, frame)[0],
                "log_density": state.logdensity,
            }
            row |= {"gradient": getattr(state, "logdensity_grad", y), **statistics}
            # A divergence counts even if thinning drops its draw.
            row["diverged"] = jnp.maximum(row["diverged"], rows["diverged"][at // thin])
            put = jax.lax.dynamic_update_index_in_dim
            return (
                state,
                tuning,
                {k: put(rows[k], row[k].astype(float), at // thin, 0) for k in rows},
            )

        rows = {
            name: jnp.zeros(_BLOCK)
            for name in ("log_density", "diverged", "acceptance", "steps", "energy")
        }
        rows |= {name: jnp.zeros((_BLOCK, y.size)) for name in ("y", "gradient")}
        rows["position"] = jnp.zeros((_BLOCK, free.size))
        return jax.lax.fori_loop(0, count * thin, iterate, (state, tuning, rows))[1:]

    from importlib.metadata import version

    return compiled.program((method, max_depth, free.tobytes(), version("blackjax")), block)


def _kernel(method: str, max_depth: int, log_density: Any, y: Array) -> tuple[Any, Any]:
    """The first state, and a function that makes one transition with a given step size."""
    from blackjax.mcmc import nuts, random_walk

    def hamiltonian(key: Array, state: Any, step: Array) -> tuple[Any, dict[str, Any]]:
        state, info = nuts.build_kernel()(
            key, state, log_density, step, jnp.ones(y.size), max_depth
        )
        return state, {
            "diverged": info.is_divergent,
            "acceptance": info.acceptance_rate,
            "steps": info.num_integration_steps,
            "energy": info.energy,
        }

    def metropolis(key: Array, state: Any, step: Array) -> tuple[Any, dict[str, Any]]:
        state, info = random_walk.build_additive_step()(
            key, state, log_density, random_walk.normal(step)
        )
        return state, {
            "diverged": jnp.zeros(()),
            "acceptance": info.acceptance_rate,
            "steps": jnp.ones(()),
            "energy": -state.logdensity,
        }

    if method == "nuts":
        return nuts.init(y, log_density), hamiltonian
    return random_walk.init(y, log_density), metropolis


def _tuned(tuning: Array, shortfall: Array) -> Array:
    """Dual averaging of the log step (Hoffman and Gelman 2014), with its state in one array."""
    _, averaged, mean_shortfall, count, anchor = tuning
    count += 1
    mean_shortfall += (jnp.nan_to_num(shortfall, nan=1.0) - mean_shortfall) / (count + 10)
    log_step = anchor - jnp.sqrt(count) / 0.1 * mean_shortfall
    averaged += (log_step - averaged) * count**-0.75
    return jnp.stack([log_step, averaged, mean_shortfall, count, anchor])
