"""Running a model's objective with its marks answered by someone else."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
from jax import Array
from jax.extend.core import get_opaque_trace_state

from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError
from jaxstock.core.layout import Layout
from jaxstock.core.model import Data, Model, Objective, Phase, Values
from jaxstock.core.parameters import Parameter
from jaxstock.distributions import marks

# JAX would otherwise serve the fit's trace of a jitted function or a loop, and skip its marks.
_listening = jax.make_user_context(default_value=False)


class Rewritten:
    """An objective made from a model's. Its data hold the model's own under "model"."""

    # Whether the terms that only residuals use are counted.
    predicting = False

    def __init__(self, problem: Problem) -> None:
        self._objective = problem.model.objective
        self._parameters = tuple(problem.layout.parameters)

    def __call__(self, p: Values, data: Data, phase: Phase) -> Objective:
        raise NotImplementedError

    def problem(
        self, original: Problem, data: Data, parameters: Mapping[str, Parameter] | None = None
    ) -> Problem:
        """The problem with this objective, and with further data and parameters."""
        layout = original.layout
        if parameters:
            layout = Layout({**layout.parameters, **parameters})
        # It is never minimised, and this choice compiles the smallest program that evaluates it.
        inputs = replace(original.inputs, model=Model(self, layout.parameters), minimiser="lbfgs")
        return Problem(inputs, {"model": original.data, **data}, layout)

    def components(
        self, p: Values, data: Data, phase: Phase, answer: Callable[[int, marks.Mark], Array]
    ) -> dict[str, Any]:
        """The model's components, with `answer(number, mark)` as the term of each mark."""
        outermost, numbers = get_opaque_trace_state(), itertools.count()

        def listen(mark: marks.Mark) -> Array:
            if get_opaque_trace_state() != outermost:
                raise InputError(
                    f"'{mark.name}' is marked inside scan, vmap, cond or a jitted function, where "
                    "its values cannot be followed. Return the predictions from there, and mark "
                    "the whole array once, outside."
                )
            return answer(next(numbers), mark)

        token, mode = marks.listener.set(listen), marks.predicting.set(self.predicting)
        try:
            with _listening(True):
                own = {name: p[name] for name in self._parameters}
                result = self._objective(own, data["model"], phase)
        finally:
            marks.listener.reset(token)
            marks.predicting.reset(mode)
        given = result.components if isinstance(result, Objective) else result
        return dict(given) if isinstance(given, Mapping) else {"objective": given}
