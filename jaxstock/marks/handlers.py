"""Running a model's objective with its marks answered by someone else."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from jax import Array

from jaxstock.compiling.problem import Problem
from jaxstock.core.layout import Layout
from jaxstock.core.model import Data, Model, Objective, Phase, Values
from jaxstock.core.parameters import Parameter
from jaxstock.distributions import marks
from jaxstock.marks.gathering import with_marks_answered


class Rewritten:
    """An objective made from a model's. Its data hold the model's own under "model"."""

    # Whether the terms that only residuals use are counted, and whether priors and penalties are.
    predicting = False
    with_priors = True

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
        numbers = itertools.count()

        def own_components() -> dict[str, Any]:
            own = {name: p[name] for name in self._parameters}
            result = self._objective(own, data["model"], phase)
            given = result.components if isinstance(result, Objective) else result
            return dict(given) if isinstance(given, Mapping) else {"objective": given}

        return with_marks_answered(
            own_components,
            lambda mark: answer(next(numbers), mark),
            predicting=self.predicting,
            with_priors=self.with_priors,
        )
