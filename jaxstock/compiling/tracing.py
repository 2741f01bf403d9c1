"""Tracing a user's function afresh, and naming it by what it traced to.

No look at Python objects can tell what a function reads. Its trace holds all of that, as
operations and constants, so equal digests mean equal functions.
"""

import copy
import functools
import hashlib
import itertools
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxstock.compiling import bundled

# scan, cond, jit and others keep the first trace of each function, but only within one context.
_context = jax.make_user_context(default_value=0)
_traces = itertools.count(1)
# JAX keeps about a megabyte for each context until it is told to forget.
_FORGET_EVERY = 200
_RULES = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd")
_NO_EFFECT_ON_VALUES = ("out_trees", "policy")
_KNOWN_PACKAGES = ("builtins", "numpy", "jax", "jaxlib", "ml_dtypes")
_JAX = str(Path(jax.__file__).parent / "_")[:-1]
_OURS = tuple(str(Path(__file__).parents[1] / name) for name in ("distributions", "fisheries"))
# Here JAX only wraps a derivative that the user gave, as in defjvps and custom_root.
_WRAPS_A_USERS_RULE = re.compile(r"custom_derivatives\.py|control_flow")


@functools.cache
def _core() -> Any:
    """Importing this loads much of JAX that a fit from the cache has no use for."""
    from jax.extend import core

    return core


class Trace:
    """A function as it is now, whatever is edited later. Calling this replays it inside JAX.

    `digest` covers all that the function does only if `complete`. A callback into Python, for one,
    cannot be covered. Code that is `known` by its source needs no digest, and gets none.
    """

    # Of an objective: each array that it marks, and whether that must hold counts.
    marked: Mapping[Any, bool] = {}

    def __init__(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], *, known: bool = False
    ) -> None:
        number = next(_traces)
        if number % _FORGET_EVERY == 0:
            jax.clear_caches()
        reader = _Reader()
        with _context(number):
            self._jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
            self._tree = jax.tree.structure(shapes)
            reader.read(None if known else (self._jaxpr, str(self._tree)))
            # A derivative of the user's own shows only once it is taken, and may itself use one.
            derivative: Callable[..., Any] = self
            seen: set[str] = set()
            while reader.complete and not reader.users_rules <= seen:
                seen |= reader.users_rules
                derivative = _derivative(derivative)
                try:
                    reader.read(jax.make_jaxpr(derivative)(*arguments))
                except Exception:  # If a fit needs this derivative, it meets the error itself.
                    reader.complete = False
        self.digest, self.complete = reader.digest.hexdigest(), reader.complete
        self.operations, self.has_users_rules = reader.operations, known or bool(seen)

    @property
    def jaxpr(self) -> Any:
        return self._jaxpr

    def __call__(self, *arguments: Any) -> Any:
        flat = _core().jaxpr_as_fun(self._jaxpr)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(self._tree, flat)


def scan_parts(equation: Any, inputs: list[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """A scan's inputs as its constants, what it carries, and what it takes a row of each turn.

    The shapes tell them apart in any version of JAX, where the equation's own fields do not.
    """
    body = getattr(equation.params["jaxpr"], "jaxpr", equation.params["jaxpr"])

    def unsliced(outside: Any, inside: Any) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outside, inside, strict=True))

    whole, carried = (
        unsliced(equation.invars, body.invars),
        unsliced(equation.outvars, body.outvars),
    )
    return inputs[: whole - carried], inputs[whole - carried : whole], inputs[whole:]


def _derivative(function: Callable[..., Any]) -> Callable[..., Any]:
    def total(*arguments: Any) -> Any:
        leaves = jax.tree.leaves(function(*arguments))
        return sum((leaf.sum() for leaf in leaves if leaf.dtype == float), jnp.zeros(()))

    return jax.grad(total)


class _Reader:
    """Digests a trace. It also copies the NumPy arrays, which JAX shares with the user."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.complete = True
        self.operations: set[str] = set()
        self.users_rules: set[str] = set()

    def read(self, value: Any) -> None:
        if isinstance(value, (_core().Jaxpr, _core().ClosedJaxpr)):
            self._read_program(value)
        elif isinstance(value, tuple | list) and not hasattr(value, "key_shape"):
            self._write(f"({len(value)}")
            for item in value:
                self.read(item)
        elif isinstance(value, np.ndarray | jax.Array):
            is_key = jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
            self._write(f"{value.dtype}{value.shape}")
            self.digest.update(
                np.asarray(jax.random.key_data(value) if is_key else value).tobytes()
            )
        elif hasattr(value, "in_avals") and isinstance(getattr(value, "params", None), dict):
            # Newer JAX keeps some operations whole, and prints only part of what they hold.
            self.complete &= _is_known(type(value))
            self.read((type(value).__name__, sorted(value.params.items())))
        elif isinstance(value, FunctionType) and _is_known(value) and not value.__closure__:
            self.complete &= value.__code__.co_filename.startswith(_JAX)
            self._write(value.__qualname__)
        else:
            # A kind of random number generator is known by its name.
            text = value.name if hasattr(value, "key_shape") else repr(value)
            known = _is_known(type(value))
            self.complete &= known and " at 0x" not in text and "Wrapped function" not in text
            self._write(re.sub(r" at 0x\w+", "", text))

    def _write(self, text: str) -> None:
        self.digest.update(text.encode() + b"\0")

    def _read_program(self, program: Any) -> None:
        constants = getattr(program, "consts", [])
        if constants:
            copies = [_own(constant) for constant in constants]
            constants[:] = copies
            self.complete &= all(a is b for a, b in zip(program.consts, copies, strict=True))
        self.read(constants)
        jaxpr = getattr(program, "jaxpr", program)
        numbers: dict[Any, int] = {}

        def name(variables: Any) -> None:
            for variable in variables:
                if isinstance(variable, _core().Literal):
                    variable.val = _own(variable.val)
                    self.read(variable.val)
                    self._write(str(variable.aval))
                elif variable in numbers:
                    self._write(str(numbers[variable]))
                else:
                    numbers[variable] = len(numbers)
                    self._write(str(variable.aval))
            self._write(";")

        name([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            operation = equation.primitive.name
            self.operations.add(operation)
            self.complete &= "callback" not in operation
            self._write(operation)
            name(equation.invars)
            for key, value in sorted(equation.params.items()):
                if key in _RULES:
                    self._read_rule(value, equation.params.get("call_jaxpr"))
                elif key not in _NO_EFFECT_ON_VALUES:
                    self._write(key)
                    self.read(value)
            name(equation.outvars)
        name(jaxpr.outvars)

    def _read_rule(self, rule: Any, program: Any) -> None:
        """A library's rule for a derivative is covered by its name and the library's version."""
        places = [
            str(getattr(getattr(owner, "debug_info", None), "func_src_info", ""))
            for owner in (rule, getattr(program, "jaxpr", program))
        ]
        files = [place.partition(" at ")[2] for place in places]
        from_jax = all(file.startswith(_JAX) for file in files)
        ours = all(file.startswith(_OURS) for file in files)
        if (from_jax and not _WRAPS_A_USERS_RULE.search(files[1])) or (
            ours and bundled.is_untouched()
        ):
            self._write(" ".join(place.partition(" at ")[0] for place in places))
        else:
            self.users_rules.add(str(places))


def _is_known(code: Any) -> bool:
    return str(code.__module__).partition(".")[0] in _KNOWN_PACKAGES


def _own(constant: Any) -> Any:
    return copy.deepcopy(constant) if isinstance(constant, np.ndarray) else constant
