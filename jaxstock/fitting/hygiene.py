"""Warnings about slips in a user's model or data that JAX lets pass without a word."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxstock.compiling.compiled import Compiled
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.program import Program
from jaxstock.compiling.stepping import first_out_of_bounds
from jaxstock.core.check import Check


def slip_checks(problem: Problem, position: np.ndarray) -> list[Check]:
    if problem.compiled.bundled:
        return []
    checks = []
    if reads_out_of_bounds(problem, position):
        trace = problem.compiled.trace_now()
        fault = trace and first_out_of_bounds(trace, (position, problem.arguments()))
        fault = fault or "the objective indexes past the end of an array"
        message = f"{fault}, and JAX then takes the last element. Indices begin at 0."
        checks.append(Check("Indexing", "warn", message))
    if any(problem.compiled.marked.values()):
        from jaxstock.marks.data_faults import count_checks

        checks += count_checks(problem)
    years = None if problem.model.tables else problem.data.get("year")
    one_row_a_year = isinstance(years, np.ndarray) and np.unique(years).shape == years.shape
    if one_row_a_year and np.any(np.diff(np.asarray(years)) != 1):
        message = "the data's years have gaps or are out of order, and are used as they are."
        checks.append(Check("Years", "warn", f"{message} A loop over them may be wrong."))
    return checks


def prepare_slip_checks(problem: Problem) -> None:
    """Have their program compiled while something else is."""
    if not problem.compiled.bundled and problem.compiled.indexes_arrays:
        _indexing(problem.compiled).prepare_meanwhile(problem.layout.start, problem.arguments())


def reads_out_of_bounds(problem: Problem, position: np.ndarray) -> bool | None:
    """Whether the objective indexes past the end of an array, or None if that cannot be told."""
    try:
        if not problem.compiled.indexes_arrays:
            return False
        return bool(_indexing(problem.compiled)(position, problem.arguments()))
    except Exception:  # Checkify lacks rules for some operations, and the fit must not be lost.
        return None


def _indexing(compiled: Compiled) -> Program:
    def any_error(*inputs: Any) -> Any:
        from jax.experimental import checkify

        error, _ = checkify.checkify(compiled.outputs, errors=checkify.index_checks)(*inputs)
        flags = [leaf for leaf in jax.tree.leaves(error) if jnp.result_type(leaf) == jnp.bool_]
        return jnp.any(jnp.array([False, *flags]))

    return compiled.program("indexing", any_error)
