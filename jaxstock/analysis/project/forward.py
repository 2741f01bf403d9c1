"""Running the model's own projection for every draw and scenario, in blocks of draws."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.analysis import common
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.compiled import Arguments, is_bundled, split
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.problem import Problem
from jaxstock.core.advice import written_code
from jaxstock.core.errors import InputError

_BLOCK = 250
Arrays = dict[str, np.ndarray]


def run_forward(
    problem: Problem,
    positions: np.ndarray,
    origin: Any,
    scenarios: np.ndarray,
    years: int,
    seed: int,
    batch: Batch | None,
) -> tuple[Arrays, Arrays]:
    """Each output's future by (draw, scenario, ...), and each series' past by (draw, year).

    `origin` tells a checkpoint which draws these are.
    """
    count = len(positions)
    blocks = np.resize(positions, (-(-count // _BLOCK), _BLOCK, positions.shape[1]))
    shared = (blocks, scenarios.tolist(), years, origin)
    outcomes = run_jobs("projection", _job, problem, shared, common.seeds(seed, len(blocks)), batch)
    for message in common.failures(outcomes):
        if message:
            raise InputError(f"The projection failed: {message}")

    def joined(prefix: str) -> Arrays:
        return {
            name.removeprefix(prefix): np.concatenate([block[name] for block in outcomes])[:count]
            for name in outcomes[0]
            if name.startswith(prefix)
        }

    return joined("future/"), joined("past/")


def _job(
    problem: Problem,
    blocks: np.ndarray,
    scenarios: list[list[float]],
    years: int,
    origin: Any,
    seed: tuple[int, int],
) -> dict[str, Any]:
    compiled, model = problem.compiled, problem.model
    signature = compiled.signature

    def one(
        position: Array, key: Array, scenarios: Array, arguments: Arguments
    ) -> dict[str, Array]:
        outputs = compiled.outputs(position, arguments)
        values = split(signature.quantities, outputs.quantities) | split(
            signature.reported, outputs.reported
        )

        def under(row: Array) -> Any:
            assert model.project
            scenario = dict(zip(model.scenario, row, strict=True))
            return model.project(
                values,
                compiled.data(arguments),
                scenario,
                years,
                jax.random.wrap_key_data(key, impl="threefry2x32"),
            )

        future = jax.vmap(under)(scenarios)
        for name, array in future.items():
            if array.shape[1:] not in ((), (years,)):
                raise InputError(f"the projected '{name}' must be one number, or one a year.")
        past = {f"past/{k}": values[k] for k in future if len(signature.quantities.get(k, ())) == 1}
        return past | {f"future/{k}": jnp.asarray(v, dtype=float) for k, v in future.items()}

    name = ("project", years, len(scenarios), tuple(model.scenario), fingerprint(model.project))
    ours = is_bundled(written_code(model.project))
    program = compiled.program(name, jax.vmap(one, in_axes=(0, 0, None, None)), ours=ours)
    keys = np.random.default_rng([*seed, 1]).integers(2**32, size=(_BLOCK, 2), dtype=np.uint32)
    return program(blocks[seed[1]], keys, np.array(scenarios), problem.arguments())
