"""Finding the marks in an objective's trace, those inside loops included.

Each mark is traced as one operation that holds its arrays. The trace is then replayed. A loop with
marks runs twice: first to stack each mark's arrays over the turns, as if the mark had been made
once outside, and then with an equal share of that mark's answer as its term in every turn.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core
from jax.interpreters import batching

from jaxstock.compiling.tracing import scan_parts
from jaxstock.core.errors import InputError
from jaxstock.distributions import MarkovField, Separable, marks
from jaxstock.distributions.marks import Mark

# JAX would otherwise serve the fit's trace of a jitted function or a loop, and skip its marks.
_listening = jax.make_user_context(default_value=False)
_ARRAYS = ("distribution", "values", "seen", "places", "term", "weight", "time", "group")
_OUTSIDE = "Return the predictions from there, and mark the whole array once, outside."


class _Stub:
    """A mark with its traced arrays taken out. They are the operation's inputs."""

    def __init__(self, mark: Mark) -> None:
        leaves, self._tree = jax.tree.flatten([getattr(mark, name) for name in _ARRAYS])
        self.traced = [leaf for leaf in leaves if isinstance(leaf, jax.core.Tracer)]
        self._leaves = [None if isinstance(leaf, jax.core.Tracer) else leaf for leaf in leaves]
        self.mark = mark

    def filled(self, traced: list[Any]) -> Mark:
        given = iter(traced)
        leaves = [next(given) if leaf is None else leaf for leaf in self._leaves]
        arrays = jax.tree.unflatten(self._tree, leaves)
        return self.mark._replace(**dict(zip(_ARRAYS, arrays, strict=True)))


def _refuse(stub: _Stub, place: str) -> InputError:
    return InputError(
        f"'{stub.mark.name}' is marked inside {place}, where its values cannot be followed. "
        f"{_OUTSIDE}"
    )


def _under_vmap(*arguments: Any, stub: _Stub) -> Any:
    raise _refuse(stub, "vmap")


_mark = core.Primitive("mark")
_mark.def_abstract_eval(lambda *inputs, stub: jax.core.ShapedArray((), np.float64))
batching.primitive_batchers[_mark] = _under_vmap


def with_marks_answered(
    components: Callable[[], dict[str, Any]],
    answer: Callable[[Mark], Array],
    *,
    predicting: bool,
    with_priors: bool,
) -> dict[str, Any]:
    """What `components` gives when each mark of data or of a process has `answer` as its term."""
    names: list[str] = []

    def listen(mark: Mark) -> Array:
        if mark.kind in marks.NOT_DRAWN:
            return mark.term if with_priors else jnp.zeros(())
        stub = _Stub(mark)
        return _mark.bind(*stub.traced, stub=stub)

    def listed() -> list[Any]:
        found = components()
        names.extend(found)
        return list(found.values())

    token, mode = marks.listener.set(listen), marks.predicting.set(predicting)
    try:
        with _listening(True):
            trace = jax.make_jaxpr(listed)()
    finally:
        marks.listener.reset(token)
        marks.predicting.reset(mode)
    return dict(zip(names, _replayed(trace, [], answer), strict=True))


def _replayed(closed: Any, inputs: list[Any], answer: Callable[[Mark], Array]) -> list[Any]:
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *inputs], strict=True))

    def read(name: Any) -> Any:
        return name.val if isinstance(name, core.Literal) else values[name]

    for equation in jaxpr.eqns:
        results = _results(equation, list(map(read, equation.invars)), answer)
        values.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _results(equation: Any, inputs: list[Any], answer: Callable[[Mark], Array]) -> list[Any]:
    primitive, params = equation.primitive, equation.params
    if primitive is _mark:
        return [answer(params["stub"].filled(inputs))]
    if (stub := _first_mark(equation)) is None:
        with equation.ctx.manager:
            results = primitive.bind(*inputs, **primitive.get_bind_params(params))
        return results if primitive.multiple_results else [results]
    if primitive.name == "jit":
        return _replayed(params["jaxpr"], inputs, answer)
    if primitive.name != "scan":
        raise _refuse(stub, "a while loop" if primitive.name == "while" else primitive.name)
    constants, carried, rows = scan_parts(equation, inputs)
    loop = _Loop(params["jaxpr"], constants, carried, rows, params["length"], params["reverse"])
    return _looped(loop, answer)


def _first_mark(equation: Any) -> _Stub | None:
    if equation.primitive is _mark:
        return equation.params["stub"]
    inner = (e for jaxpr in core.jaxprs_in_params(equation.params) for e in jaxpr.eqns)
    return next(filter(None, map(_first_mark, inner)), None)


class _Loop(NamedTuple):
    body: Any
    constants: list[Any]
    carried: list[Any]
    rows: list[Any]
    length: int
    reverse: bool

    def run(self, turn: Callable[[list[Any]], tuple[list[Any], Any]]) -> tuple[list[Any], Any]:
        """`turn` gives the body's outputs from its inputs, and something more to stack."""

        def step(carried: list[Any], rows: list[Any]) -> Any:
            outputs, more = turn([*self.constants, *carried, *rows])
            return outputs[: len(carried)], (outputs[len(carried) :], more)

        last, (rows, more) = jax.lax.scan(step, self.carried, self.rows, self.length, self.reverse)
        return [*last, *rows], more


def _looped(loop: _Loop, answer: Callable[[Mark], Array]) -> list[Any]:
    stubs: list[_Stub] = []

    def gathering(inputs: list[Any]) -> tuple[list[Any], Any]:
        def gather(mark: Mark) -> Array:
            stubs.append(_Stub(mark))
            return mark.term

        stubs.clear()  # JAX may trace a loop's body twice.
        return _replayed(loop.body, inputs, gather), [stub.traced for stub in stubs]

    stacks = loop.run(gathering)[1]
    shares = [answer(_stacked(*pair)) / loop.length for pair in zip(stubs, stacks, strict=True)]

    def answered(inputs: list[Any]) -> tuple[list[Any], Any]:
        given = iter(shares)
        return _replayed(loop.body, inputs, lambda mark: next(given)), None

    return loop.run(answered)[0]


def _stacked(stub: _Stub, stacks: list[Any]) -> Mark:
    """The mark of all the turns, whose values have a new first axis."""
    one, mark = stub.mark, stub.filled(stacks)
    if isinstance(one.distribution, MarkovField | Separable):
        raise _refuse(stub, f"a loop as a {type(one.distribution).__name__}")
    for name, value in vars(one.distribution).items():
        if isinstance(value, jax.core.Tracer):
            # A parameter broadcasts from the last axis, so the turns must be put well before it.
            axes = one.distribution._by_element(name, np.zeros(value.shape, dtype=bool)).ndim
            padding = (1,) * (one.values.ndim - axes)
            vars(mark.distribution)[name] = vars(mark.distribution)[name].reshape(
                -1, *padding, *value.shape
            )
    return mark._replace(term=mark.term.sum())
