"""Running a trace one operation at a time, to find the line of a model where it goes wrong.

This takes seconds where compiled code takes microseconds, so it runs only once a fault is known.
"""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxstock.compiling.mistakes import is_users
from jaxstock.compiling.tracing import scan_parts

_MOST_OPERATIONS = 100_000
_CLEAN = np.inf
# Frames beyond the first in this folder called the fit, and are not the model's.
_ENGINE = os.path.dirname(__file__)
_CALLS = (
    "jit",
    "pjit",
    "closed_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "checkpoint",
    "remat2",
)
# These move numbers about, so applying one to the numbers' origins moves those alike.
_MOVES = (
    "broadcast_in_dim", "concatenate", "dynamic_slice", "dynamic_update_slice", "gather", "pad",
    "reshape", "rev", "scatter", "select_n", "slice", "split", "squeeze", "stack", "transpose",
    "unstack",
)  # fmt: skip
_WORDS = {
    "log": "the log of {0:g}",
    "log1p": "log1p of {0:g}",
    "sqrt": "the square root of {0:g}",
    "exp": "exp({0:g})",
    "div": "{0:g} / {1:g}",
    "pow": "{0:g} ** {1:g}",
    "lgamma": "the log gamma function of {0:g}",
}


class _Value(NamedTuple):
    numbers: np.ndarray
    # For each element, the number of the earliest fault that it came from, or _CLEAN.
    origins: np.ndarray


class _Found(Exception):
    """Ends a run early, with its answer."""


def first_not_finite(
    function: Callable[..., Any], arguments: tuple[Any, ...], wanted: np.ndarray
) -> str:
    """Where the first NaN or infinity is made that reaches the `wanted` elements of the result.

    One that `jnp.where` leaves out does not count, nor one that was in the data already.
    """
    run = _Run()
    try:
        first = run.whole(function, arguments)[0].origins[wanted].min()
        return run.faults[int(first)] if first != _CLEAN else ""
    except Exception:  # The line is a courtesy, and must not hide the error that it is for.
        return ""


def first_out_of_bounds(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str:
    """The line that first indexes past the end of an array, with that array's shape."""

    def watch(equation: Any, inputs: list[np.ndarray], place: str) -> None:
        if place and _is_out_of_bounds(equation, inputs):
            raise _Found(f"{place} indexes past the end of an array of shape {inputs[0].shape}")

    try:
        _Run(watch).whole(function, arguments)
    except Exception as ending:
        return str(ending) if isinstance(ending, _Found) else ""
    return ""


def dropped_updates(jaxpr: Any) -> list[str]:
    """The lines that work out `x.at[i].set(...)` and make no use of it."""
    found = []
    for program in _programs(jaxpr):
        used = {id(v) for equation in program.eqns for v in equation.invars}
        used |= set(map(id, program.outvars))
        for equation in program.eqns:
            if (
                equation.primitive.name.startswith("scatter")
                and id(equation.outvars[0]) not in used
            ):
                found += _places(equation)[:1]
    return list(dict.fromkeys(found))


def lines_of(jaxpr: Any, operation: str) -> list[str]:
    """The user's lines that have an operation, such as "while"."""
    equations = (e for p in _programs(jaxpr) for e in p.eqns if e.primitive.name == operation)
    return list(dict.fromkeys(place for e in equations for place in _places(e)[:1]))


def _programs(jaxpr: Any) -> Iterator[Any]:
    yield (jaxpr := getattr(jaxpr, "jaxpr", jaxpr))
    for equation in jaxpr.eqns:
        for value in equation.params.values():
            for item in value if isinstance(value, tuple) else [value]:
                if hasattr(item, "eqns"):
                    yield from _programs(item)


def _places(equation: Any) -> list[str]:
    """The user's lines that led to an operation, from the innermost out to the objective."""
    places = []
    for frame in getattr(getattr(equation.source_info, "traceback", None), "frames", ()):
        if frame.file_name.startswith(_ENGINE):
            break
        if is_users(frame.file_name):
            places.append(f"{frame.file_name}, line {frame.line_num}")
    return places


def _clean(numbers: Any) -> _Value:
    return _Value(numbers, np.full(np.shape(numbers), _CLEAN))


def _is_float(numbers: Any) -> bool:
    return isinstance(numbers, np.ndarray) and numbers.dtype.kind == "f"


def _plain(array: Any) -> Any:
    is_key = isinstance(array, jax.Array) and jax.dtypes.issubdtype(
        array.dtype, jax.dtypes.prng_key
    )
    return array if is_key else np.asarray(array)


class _Run:
    def __init__(self, watch: Callable[[Any, list[np.ndarray], str], None] | None = None) -> None:
        self.faults: list[str] = []
        self._watch, self._operations = watch, 0
        self._places = functools.cache(lambda number: _places(self._equations[number]))
        self._equations: dict[int, Any] = {}

    def whole(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[_Value]:
        inputs = [_clean(np.asarray(leaf)) for leaf in jax.tree.leaves(arguments)]
        with np.errstate(all="ignore"):
            return self._program(jax.make_jaxpr(function)(*arguments), inputs, "")

    def _program(
        self, closed: Any, inputs: Sequence[_Value], caller: str, *, is_call: bool = False
    ) -> list[_Value]:
        jaxpr = getattr(closed, "jaxpr", closed)
        given = [*(_clean(_plain(c)) for c in getattr(closed, "consts", ())), *inputs]
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

        def read(name: Any) -> _Value:
            if hasattr(name, "val"):
                return _clean(np.asarray(name.val, name.aval.dtype))
            return values[name]

        for equation in jaxpr.eqns:
            self._equations[id(equation)] = equation
            places = self._places(id(equation))
            # JAX traces a function once, so its operations may bear the line of another call.
            place = (
                places[0]
                if places and not (is_call and caller and caller not in places)
                else caller
            )
            results = self._equation(equation, list(map(read, equation.invars)), place)
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _equation(self, equation: Any, inputs: list[_Value], place: str) -> list[_Value]:
        name, params = equation.primitive.name, equation.params
        self._operations += 1
        if self._operations > _MOST_OPERATIONS:
            raise _Found("")
        if name in _CALLS:
            return self._program(
                params.get("jaxpr") or params["call_jaxpr"], inputs, place, is_call=True
            )
        if name == "cond":
            return self._program(params["branches"][int(inputs[0].numbers)], inputs[1:], place)
        if name == "scan" and params["length"]:
            return self._scan(equation, inputs, place)
        if name == "while":
            return self._while(equation, inputs, place)
        numbers = [value.numbers for value in inputs]
        if self._watch:
            self._watch(equation, numbers, place)
        results = _applied(equation, numbers)
        if self._watch or not results:
            return list(map(_clean, results))
        if name not in _MOVES:
            return [self._traced_back(name, inputs, result, place) for result in results]
        if not _is_float(results[0]) or all((v.origins == _CLEAN).all() for v in inputs):
            return list(map(_clean, results))
        origins = [v.origins if _is_float(v.numbers) else v.numbers for v in inputs]
        moved = _applied(equation, origins)
        return [_Value(r, np.fmin(m, _CLEAN)) for r, m in zip(results, moved, strict=True)]

    def _traced_back(self, name: str, inputs: list[_Value], result: Any, place: str) -> _Value:
        """A result keeps its inputs' origins even where it is finite, as exp(-inf) is."""
        if not _is_float(result):
            return _clean(result)
        origins, made = np.full(result.shape, _CLEAN), ~np.isfinite(result)
        floats = [value for value in inputs if _is_float(value.numbers)]
        by_element = all(value.numbers.shape in ((), result.shape) for value in floats)
        for numbers, theirs in floats:
            if name in ("max", "min"):
                theirs = np.where((numbers == result) | np.isnan(numbers), theirs, _CLEAN)
            origins = np.minimum(origins, theirs if by_element else theirs.min(initial=_CLEAN))
            made = made & (np.isfinite(numbers) if by_element else np.isfinite(numbers).all())
        if place and made.any():
            at = np.unravel_index(np.argmax(made), result.shape)
            words = f"the operation '{name}'"
            if name in _WORDS and by_element:
                words = _WORDS[name].format(
                    *(np.broadcast_to(value.numbers, result.shape)[at] for value in inputs)
                )
            origins = np.where(made, np.minimum(origins, len(self.faults)), origins)
            self.faults.append(f"{place}, where {words} gives {result[at]}")
        return _Value(result, np.asarray(origins))

    def _scan(self, equation: Any, inputs: list[_Value], place: str) -> list[_Value]:
        body, length = equation.params["jaxpr"], equation.params["length"]
        constants, carry, sliced = scan_parts(equation, inputs)
        carried, rows = len(carry), {}
        for step in reversed(range(length)) if equation.params["reverse"] else range(length):
            slices = [_Value(_plain(a[step]), np.asarray(b[step])) for a, b in sliced]
            results = self._program(body, [*constants, *carry, *slices], place)
            carry, rows[step] = results[:carried], results[carried:]
        columns = zip(*(rows[step] for step in range(length)), strict=True)
        return [*carry, *(_Value(*map(np.stack, zip(*c, strict=True))) for c in columns)]

    def _while(self, equation: Any, inputs: list[_Value], place: str) -> list[_Value]:
        params, end = equation.params, len(inputs) - len(equation.outvars)
        for_test, for_body = inputs[: params["cond_nconsts"]], inputs[params["cond_nconsts"] : end]
        carry = inputs[end:]
        while self._program(params["cond_jaxpr"], [*for_test, *carry], place)[0].numbers:
            carry = self._program(params["body_jaxpr"], [*for_body, *carry], place)
        return carry


def _applied(equation: Any, inputs: list[Any]) -> list[Any]:
    primitive = equation.primitive
    results = primitive.bind(*inputs, **primitive.get_bind_params(dict(equation.params)))
    return list(map(_plain, results if primitive.multiple_results else [results]))


def _is_out_of_bounds(equation: Any, inputs: list[np.ndarray]) -> bool:
    name, params = equation.primitive.name, equation.params
    if name == "dynamic_slice":
        starts, last = np.array(inputs[1:]), np.subtract(inputs[0].shape, params["slice_sizes"])
    elif name == "gather":
        axes = list(params["dimension_numbers"].start_index_map)
        starts, last = inputs[1], np.subtract(inputs[0].shape, params["slice_sizes"])[axes]
    elif name.startswith("scatter"):
        axes = list(params["dimension_numbers"].scatter_dims_to_operand_dims)
        starts, last = inputs[1], np.array(inputs[0].shape, dtype=int)[axes] - 1
    else:
        return False
    return bool(np.any((starts < 0) | (starts > last)))
