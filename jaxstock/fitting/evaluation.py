"""One value and gradient in compiled code: of the objective, or of its Laplace approximation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.compiling.compiled import Arguments, Compiled
from jaxstock.compiling.strong_zeros import isolated_quantities
from jaxstock.core.point import Point
from jaxstock.fitting.loops import Evaluate
from jaxstock.random_effects.joint import Joint
from jaxstock.random_effects.laplace import Inner, Laplace
from jaxstock.random_effects.pinned import pulled
from jaxstock.random_effects.structure import Structure
from jaxstock.sparse.tiles import Numbers


class Pins(NamedTuple):
    """Springs that pull quantities to goals, adding stiffness * (quantity - goal)^2 / 2."""

    element: Numbers
    goal: Numbers
    stiffness: Numbers

    def energy(self, quantities: Array) -> Array:
        return 0.5 * (self.stiffness * (quantities[self.element] - self.goal) ** 2).sum()


class Context(NamedTuple):
    """The arguments that stay the same throughout a minimisation."""

    arguments: Arguments
    # With random effects: their Hessian's structure, and 1 for each that is estimated.
    structure: Structure | None = None
    moving: Numbers | None = None
    # Springs on quantities that the fixed effects determine, or on any quantities.
    pins: Pins | None = None
    random_pins: Pins | None = None


def evaluator(compiled: Compiled, context: Context, size: int, isolate: bool) -> Evaluate:
    """For a model with `size` fixed effects.

    `isolate` keeps undefined quantities out of the springs' gradient, which costs another pass.
    """
    arguments, pins = context.arguments, context.pins or context.random_pins

    def quantities(point: Array) -> Array:
        if isolate:
            return isolated_quantities(compiled, arguments)(point)
        return compiled.outputs(point, arguments).quantities

    def direct(fixed: Array) -> Array:
        outputs = compiled.outputs(fixed, arguments)
        if not pins:
            return outputs.components.sum()
        pulled_on = quantities(fixed) if isolate else outputs.quantities
        return outputs.components.sum() + pins.energy(pulled_on)

    if context.structure is None or context.moving is None:
        return lambda fixed, none, _: (Point(fixed, none, *jax.value_and_grad(direct)(fixed)), None)
    joint = Joint(compiled, arguments, size, len(context.moving))
    laplace = Laplace(joint, context.structure, context.moving)

    def spring(fixed: Array, random: Array) -> Array:
        assert pins
        return pins.energy(quantities(jnp.append(fixed, random)))

    def marginal(fixed: Array, guess: Array, inner: Inner | None) -> tuple[Point, Inner]:
        assert inner
        point, inner = laplace.evaluate(fixed, guess, inner)
        if context.random_pins:
            point = pulled(laplace, spring, point, inner.factor)
        elif context.pins:
            value, gradient = jax.value_and_grad(spring)(fixed, point.random)
            point = point._replace(value=point.value + value, gradient=point.gradient + gradient)
        return point, inner

    return marginal
