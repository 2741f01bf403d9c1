"""Naming the line of a user's model that stops a fit. It is slow, so only `js.fit` asks."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxstock.compiling import stepping
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError
from jaxstock.fitting.derivatives import ROOT_FINDER
from jaxstock.fitting.driver import SUSPECTS, NotFinite
from jaxstock.fitting.verdict import listed

_MOST_LISTED = 4


@contextlib.contextmanager
def naming_lines(problem: Problem) -> Iterator[None]:
    """Adds the model's line to an error that a fit raises."""
    try:
        yield
    except NotFinite as error:
        if error.start and (cause := _cause(problem, *error.start)):
            # Marked data have been looked at, so they are either named or sound.
            message = str(error).removesuffix(SUSPECTS if problem.compiled.marked else "")
            error.args = (f"{message} {cause}",)
        raise
    except ValueError as error:
        if "Reverse-mode differentiation does not work for lax.while_loop" not in str(error):
            raise
        trace = problem.compiled.trace_now()
        lines = stepping.lines_of(trace.jaxpr, "while") if trace else []
        raise InputError(
            f"{' or '.join(lines) or 'The objective'}: a while_loop, or a fori_loop whose length "
            f"is not a plain int, has no gradient in reverse mode. {ROOT_FINDER} Otherwise use "
            "jax.lax.scan."
        ) from error


def _cause(problem: Problem, position: np.ndarray, number: int) -> str:
    from jaxstock.marks.data_faults import impossible_observations

    with contextlib.suppress(InputError):
        if fault := impossible_observations(problem, position):
            return fault
    return _place_in_code(problem, position, number)


def _place_in_code(problem: Problem, position: np.ndarray, number: int) -> str:
    """Where the objective in a phase, or else its gradient, first fails. Nothing if unknown."""
    if (trace := problem.compiled.trace_now()) is None:
        return ""
    arguments = (position, problem.arguments(number))
    outputs = problem.evaluate(position[None], number)
    undefined = ~np.isfinite(outputs.components[0])
    if not undefined.any():

        def total(*inputs: Any) -> Any:
            return trace(*inputs).components.sum()

        place = stepping.first_not_finite(jax.grad(total), arguments, problem.active(number))
        return f"The derivative first fails at {place}." if place else ""
    notes = []
    if place := stepping.first_not_finite(trace, arguments, undefined):
        notes.append(f"It first goes wrong at {place}.")
    notes += [
        f"The result of .at[...] is not used at {line}: write x = x.at[i].set(value)."
        for line in stepping.dropped_updates(trace.jaxpr)[:_MOST_LISTED]
    ]
    names = [problem.elements[at] for at in np.flatnonzero(~np.isfinite(outputs.quantities[0]))]
    if names:
        notes.append(f"Also not finite: {listed(names, _MOST_LISTED)}.")
    return " ".join([*notes, "js.evaluate shows every quantity at the start."])
