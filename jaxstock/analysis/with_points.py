"""A fit in which some of its model's reference points are derived quantities, to be profiled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax

from jaxstock.analysis.peeling import model_years
from jaxstock.analysis.point_values import points_of
from jaxstock.compiling.mistakes import naming_mistakes
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.model import Data, Model, Objective, Phase, Values
from jaxstock.fitting import driver
from jaxstock.fitting.assembly import fit_of
from jaxstock.fitting.fit import Fit, live


@dataclass(frozen=True)
class _WithPoints:
    model: Model
    names: tuple[str, ...]

    def __call__(self, p: Values, data: Data, phase: Phase) -> Objective:
        given = self.model.objective(dict(p), data, phase)
        own = given if isinstance(given, Objective) else Objective(given)
        values = {
            k: jax.numpy.asarray(v, float) for k, v in {**own.derived, **own.reported}.items()
        }
        assert self.model.reference_points
        points = points_of(self.model.reference_points, {**p, **values}, data)
        return Objective(
            own.components,
            {**own.derived, **{name: points[name] for name in self.names}},
            {name: value for name, value in own.reported.items() if name not in self.names},
        )


def with_reference_points(fit: Fit, names: Sequence[str]) -> Fit:
    """The fit itself, unless some of these names are reference points or status series."""
    problem, warm = live(fit)
    model, bases = problem.model, (name.partition("[")[0] for name in names)
    new = tuple(dict.fromkeys(base for base in bases if base not in problem.labels))
    if not new or (function := model.reference_points) is None:
        return fit
    problem.require_unchanged()
    with naming_mistakes():
        shapes = jax.eval_shape(
            lambda values: points_of(function, values, problem.data),
            problem.values(warm.position),
        )
    for name in new:
        if name not in shapes:
            what = "parameter, derived quantity or reference point"
            raise unknown(what, name, [*problem.labels, *shapes])
    labels = dict(model.labels(problem.data) if callable(model.labels) else model.labels)
    labels |= {name: model_years(problem.data) for name in new if shapes[name].shape}
    longer = replace(model, objective=_WithPoints(model, new), labels=labels, starts=None)
    inputs = replace(problem.inputs, model=longer, starts=0, bias_correct=False)
    other = Problem(inputs, problem.data, problem.layout)
    found = fit_of(other, driver.from_nearby(other, warm))
    if fit.converged and not found.converged:
        raise InputError(f"{', '.join(new)} is not defined at and around this fit.")
    return found
