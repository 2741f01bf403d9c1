"""One Markov chain, run with BlackJAX in the coordinates of a `Frame`.

Bounded parameters go through a bijection with its Jacobian. One compiled program serves every
chain, every warm-up window and the sampling itself.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.analysis.sampling.frame import Frame, reshaped
from jaxstock.compiling.compiled import Arguments
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.program import Program
from jaxstock.core.errors import InputError
from jaxstock.core.transforms import constrain

_BLOCK = 100
# Shares of the warm-up. Each window but the last ends by reshaping the coordinates.
_WINDOWS = (0.1, 0.2, 0.45, 0.25)
# After divergences: the factor on the step, how often it may apply, and each trial's share.
_SHRINK, _MOST_SHRINKS, _TRIAL = 0.6, 4, 0.4


class Plan(NamedTuple):
    method: str
    warmup: int
    draws: int
    thin: int
    target_accept: float
    max_depth: int
    # Whether the warm-up answers divergences with steps smaller than `target_accept` asks for.
    cautious: bool = False


def run_chain(problem: Problem, frame: Frame, plan: Plan, seed: tuple[int, int]) -> dict[str, Any]:
    """Warm up, then return the draws' coordinates and each draw's statistics."""
    rng = np.random.default_rng(seed)
    program, arguments = _program(problem, plan, frame), problem.arguments()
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
    y, diverged = first["y"][-1], np.zeros(0)
    for window, share in enumerate(_WINDOWS):
        count = round(share * plan.warmup)
        if not count:
            continue
        seen = advance(y, count, True)
        y, diverged = seen["y"][-1], np.append(diverged, seen["diverged"])
        if plan.method == "nuts" and window < len(_WINDOWS) - 1 and count >= 20:
            frame, y = reshaped(frame, seen["y"], seen["gradient"])
        # Begin the averaging afresh, from the averaged step.
        tuning = np.array([tuning[1], tuning[1], 0.0, 0.0, tuning[1]])
    # The mean acceptance hardly feels a wall or a funnel that few trajectories reach.
    shrinks, diverged = 0, diverged[diverged.size // 2 :]
    while plan.cautious and diverged.any() and shrinks < _MOST_SHRINKS:
        shrinks += 1
        tuning = tuning + np.log(_SHRINK) * np.array([1, 1, 0, 0, 1])
        if shrinks < _MOST_SHRINKS:
            seen = advance(y, math.ceil(_TRIAL * plan.warmup), False)
            y, diverged = seen["y"][-1], seen["diverged"]
    kept = advance(y, plan.draws, False)
    names = ("position", "diverged", "acceptance", "steps", "energy")
    return {name: kept[name] for name in names} | {"shrinkage": _SHRINK**shrinks}


def _program(problem: Problem, plan: Plan, frame: Frame) -> Program:
    method, max_depth = plan.method, plan.max_depth
    compiled, free = problem.compiled, problem.active()
    source = np.maximum(np.cumsum(free) - 1, 0)

    def block(
        y: Array, tuning: Array, key: Array, controls: Array, frame: Frame, arguments: Arguments
    ) -> Any:
        count, thin = controls[:2].astype(int)
        factor = frame.factor()

        def place(y: Array) -> tuple[Array, Array]:
            values, log_slopes = constrain(frame.unbounded(y, factor), frame.lower, frame.upper)
            position = values if free.all() else jnp.where(free, values[source], frame.rest)
            return position, log_slopes.sum()

        def log_density(y: Array) -> Array:
            position, log_jacobian = place(y)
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
                "position": place(state.position)[0],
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

    shapes = repr(jax.tree.map(np.shape, frame))
    return compiled.program((method, max_depth, free.tobytes(), shapes, version("blackjax")), block)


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
