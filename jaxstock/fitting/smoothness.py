"""Finding quantities whose slope does not tell how they move, so that their errors are wrong.

Each is followed along lines through the fit, one standard error each way. Over a short step, a
function changes by an amount that lies between what its slopes at the two ends would give. The
best of a grid, or a root by bisection, does not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxstock.compiling.compiled import Arguments, Compiled
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.program import Program
from jaxstock.core.check import Check
from jaxstock.core.layout import Layout
from jaxstock.fitting.derivatives import CAUSE
from jaxstock.fitting.driver import position_of
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.uncertainty import Uncertainty
from jaxstock.fitting.verdict import listed

_LINES = 2
# A few points clear most quantities. A steep curve needs many, to be told from a jump.
_FEW_POINTS, MANY_POINTS = 5, 65
# The share of a quantity's movement that its slopes may leave unexplained.
_MOST_UNEXPLAINED = 0.05
# The delta method's own step, in standard errors.
_STEP = 1e-4
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-9, 1e-12
_SHARE_OF_ROOM = 0.9

# From points and directions, a row each, to the quantities there and their slopes along those.
Along = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Lines(NamedTuple):
    """Lines through `position`, each reaching one of the `directions` to either side."""

    position: np.ndarray
    directions: np.ndarray

    @classmethod
    def through(
        cls, layout: Layout, position: np.ndarray, root: np.ndarray, conditional: np.ndarray
    ) -> "Lines":
        """Drawn from a fit's uncertainty. A fault in any coordinate shows along almost any line."""
        rng, elements = np.random.default_rng(0), layout.element_of_coordinate()
        directions = rng.standard_normal((_LINES, root.shape[1])) @ root[elements].T
        directions += rng.standard_normal(directions.shape) * np.sqrt(conditional[elements])
        return cls(position, within_bounds(layout, position, np.nan_to_num(directions, posinf=0)))

    def points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """`count` points on each line, and the direction at each."""
        directions = np.repeat(self.directions, count, axis=0)
        shares = np.tile(np.linspace(-1, 1, count), _LINES)
        return self.position + shares[:, None] * directions, directions

    def faulty(self, along: Along) -> np.ndarray:
        found = unexplained(*along(*self.points(_FEW_POINTS)))
        return found & unexplained(*along(*self.points(MANY_POINTS))) if found.any() else found


@np.errstate(all="ignore")
def within_bounds(layout: Layout, position: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Each row of `steps`, shortened until it can be taken to either side."""
    room = _SHARE_OF_ROOM * np.minimum(position - layout.lower, layout.upper - position)
    return steps * np.where(steps == 0, 1, room / np.abs(steps)).min(axis=1, initial=1)[:, None]


@np.errstate(all="ignore")
def unexplained(values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Which columns move otherwise than their slopes say, over the rows of `Lines.points`."""
    values, slopes = (rows.reshape(_LINES, len(rows) // _LINES, -1) for rows in (values, slopes))
    changes, step = np.diff(values, axis=1), 2 / (values.shape[1] - 1)
    ends = step * np.array([slopes[:, :-1], slopes[:, 1:]])
    excess = np.abs(changes - np.clip(changes, ends.min(axis=0), ends.max(axis=0)))
    known = np.isfinite(excess)
    size = np.abs(values).max(axis=(0, 1), where=np.isfinite(values), initial=0)
    allowed = _MOST_UNEXPLAINED * np.abs(changes).sum(axis=(0, 1), where=known)
    allowed += _RELATIVE_ROUNDING * size + _ABSOLUTE_ROUNDING
    return excess.sum(axis=(0, 1), where=known) > allowed


def with_sound_errors(
    problem: Problem, optimum: Optimum, uncertainty: Uncertainty
) -> tuple[Uncertainty, list[Check]]:
    """A warning of derived quantities whose errors are wrong. Any such error of zero is removed."""
    if not _has_own_quantities(problem):
        return uncertainty, []
    layout, position = problem.layout, position_of(optimum.point)
    lines = Lines.through(layout, position, uncertainty.root, uncertainty.conditional)
    # Errors come from differences in the fixed effects, but from gradients in the random ones.
    has_random = layout.size > layout.fixed_effects
    faulty = lacking_gradients(problem, lines) if has_random else lines.faulty(_by_steps(problem))
    if not faulty.any():
        return uncertainty, []
    names = listed([problem.elements[at] for at in np.flatnonzero(faulty)])
    message = (
        f"the standard error of {names} is wrong, because its slope does not tell how it moves "
        f"with the parameters. {CAUSE}"
    )
    errors = np.where(faulty & (uncertainty.std_errors == 0), np.nan, uncertainty.std_errors)
    return uncertainty._replace(std_errors=errors), [Check("Derivatives", "warn", message)]


def prepare_sound_errors(problem: Problem) -> None:
    """Have their program compiled while something else is."""
    layout = problem.layout
    if layout.size > layout.fixed_effects and _has_own_quantities(problem):
        _slopes(problem.compiled).prepare_meanwhile(layout.start, layout.start, problem.arguments())


def lacking_gradients(problem: Problem, lines: Lines) -> np.ndarray:
    """Which quantities have a wrong gradient in JAX."""
    if not _has_own_quantities(problem):
        return np.zeros(len(problem.elements), dtype=bool)
    program, arguments = _slopes(problem.compiled), problem.arguments()

    def along(points: np.ndarray, directions: np.ndarray) -> Any:
        rows = [program(*pair, arguments) for pair in zip(points, directions, strict=True)]
        return tuple(map(np.array, zip(*rows, strict=True)))

    try:
        return lines.faulty(along)
    except (TypeError, NotImplementedError):  # A custom_vjp has no forward derivative.
        return lines.faulty(_by_steps(problem))


def _has_own_quantities(problem: Problem) -> bool:
    compiled = problem.compiled
    return not compiled.bundled and len(compiled.signature.quantities) > len(problem.layout.slots)


def _slopes(compiled: Compiled) -> Program:
    def along(point: Any, direction: Any, arguments: Arguments) -> Any:
        return jax.jvp(lambda x: compiled.outputs(x, arguments).quantities, (point,), (direction,))

    return compiled.program("slopes", along)


def _by_steps(problem: Problem) -> Along:
    @np.errstate(all="ignore")
    def along(points: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = np.vstack([points, points + _STEP * directions])
        here, beside = np.split(problem.evaluate(both, quantities_only=True).quantities, 2)
        return here, (beside - here) / _STEP

    return along
