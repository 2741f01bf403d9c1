"""Turning an exception in a user's model into one message, with its file, line and remedy."""

import ast
import contextlib
import difflib
import dis
import functools
import itertools
import linecache
import os
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import FrameType, TracebackType
from typing import Any

from jaxstock.core.errors import InputError

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "jaxstock", "jaxstock.models")
_MOST_CHOICES = 20
_STORES = ("STORE_SUBSCR", "STORE_SLICE")
_NEEDS_A_VALUE = (
    "the objective needs the value of a parameter, array or phase while it is being compiled. "
    "{}, or pass the value as an int, bool or string."
)
# By JAX's name for the error. The first that fits is taken.
_TRACING = {
    "TracerArrayConversionError": "Use jax.numpy in place of NumPy",
    "NonConcreteBooleanIndexError": "Use jnp.where in place of a boolean index",
    "TracerIntegerConversionError": "Index a jnp.array in place of a list, loop with jax.lax.scan",
    "ConcretizationTypeError": "Use jnp.where in place of `if`",
}
# Python's own functions, which look at a value.
_CALLS = {
    "max": "Use jnp.maximum(a, b) or jnp.max(array) in place of Python's max",
    "min": "Use jnp.minimum(a, b) or jnp.min(array) in place of Python's min",
    "any": "Use jnp.any in place of Python's any",
    "all": "Use jnp.all in place of Python's all",
    "sorted": "Use jnp.sort in place of Python's sorted",
    "float": "Leave out float()",
    "int": "Use .astype(int) in place of int()",
    "math": "Use jax.numpy in place of math",
}
_NUMPY_IN_PLACE = (
    "A NumPy array cannot hold a value that depends on the parameters. Make it with jnp, as in "
    "x = jnp.zeros(n), and write x = x.at[i].set(value)."
)
# A pattern in the error's text, what to say in its place if anything, and the remedy.
_REMEDIES = (
    (
        r"JAX arrays are immutable",
        "a JAX array cannot be changed in place.",
        "Write x = x.at[i].set(value), and keep the result.",
    ),
    (
        r"(scan|while_loop) body function carry|carry input and carry output",
        "",
        "What a loop carries must leave each step with the shape and type that it came with. "
        "Check the first value that the loop is given, and what its step returns.",
    ),
    (
        r"scan got values with different leading axis",
        "",
        "Each array that a scan runs over needs one row for each step.",
    ),
    (
        r"(?i)incompatible shapes|could not be broadcast|requires contracting dimensions",
        "",
        "Shapes are matched from the last axis. To combine a value by year with one by age, write "
        "by_year[:, None] * by_age. Printing x.shape works inside a model.",
    ),
)


class KeyMistake(InputError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put it in quotes.


class TypeMistake(InputError, TypeError):
    pass


class IndexMistake(InputError, IndexError):
    pass


# A caller who caught the raw error still catches ours.
_KINDS = {KeyError: KeyMistake, TypeError: TypeMistake, IndexError: IndexMistake}


@contextlib.contextmanager
def naming_mistakes(*, tracing: bool = False) -> Iterator[None]:
    """Give each mistake that has a known remedy its place in the user's code.

    While `tracing` an objective, our own refusals get their line too. Elsewhere they are about
    the data, and name a place there.
    """
    try:
        yield
    except InputError as error:
        if tracing and type(error) is InputError and ", line " not in str(error):
            error.args = (f"{_place(error)}{error}",)
        raise
    except Exception as error:
        message, place = with_remedy(error), _place(error)
        if not message or not (place or _tracing_remedy(error)):
            raise
        raise _KINDS.get(type(error), InputError)(place + message) from error


def with_remedy(error: Exception) -> str:
    """What went wrong and how to mend it, or nothing if no remedy is known."""
    frame, expression = _failed_expression(error)
    text, kind = str(error).strip(), type(error).__name__
    if isinstance(error, KeyError) and frame and isinstance(expression, ast.Subscript):
        return _missing_key(error, frame, expression.value)
    # NumPy hides JAX's error behind one of its own.
    is_traced = "setting an array element with a sequence" in text or _tracing_remedy(error)
    if is_traced and _is_storing(error):
        return f"{kind}: {_sentence(text)} {_NUMPY_IN_PLACE}"
    if remedy := _tracing_remedy(error):
        if isinstance(expression, ast.Call):
            remedy = _CALLS.get(ast.unparse(expression.func).partition(".")[0], remedy)
        return _NEEDS_A_VALUE.format(remedy)
    for pattern, cause, remedy in _REMEDIES:
        if re.search(pattern, text):
            return f"{kind}: {cause or _sentence(text)} {remedy}"
    return ""


def is_users(file: str) -> bool:
    """Whether a file of code is neither Python's, a numerical library's nor ours."""
    if file.startswith(("<frozen", *_folders(*filter(sys.modules.__contains__, _LIBRARIES)))):
        return False
    return "-packages" in file or not file.startswith(sysconfig.get_path("stdlib") + os.sep)


@functools.cache
def _folders(*packages: str) -> tuple[str, ...]:
    return tuple(f"{Path(str(sys.modules[name].__file__)).parent}{os.sep}" for name in packages)


def _sentence(text: str) -> str:
    """The start of JAX's message, without its general advice."""
    paragraphs = [" ".join(part.split()) for part in text.split("\n\n")]
    kept = paragraphs[:2] if paragraphs[0].endswith(":") else paragraphs[:1]
    return " ".join(kept).rstrip(".") + "."


def _tracing_remedy(error: Exception) -> str:
    names = [kind.__name__ for kind in type(error).__mro__]
    return next((remedy for name, remedy in _TRACING.items() if name in names), "")


def _innermost(error: BaseException) -> TracebackType | None:
    found, entry = None, error.__traceback__
    while entry is not None:
        found = entry if is_users(entry.tb_frame.f_code.co_filename) else found
        entry = entry.tb_next
    return found


def _place(error: BaseException) -> str:
    entry = _innermost(error)
    return f"{entry.tb_frame.f_code.co_filename}, line {entry.tb_lineno}: " if entry else ""


def _is_storing(error: Exception) -> bool:
    entry = _innermost(error)
    return bool(entry and dis.opname[entry.tb_frame.f_code.co_code[entry.tb_lasti]] in _STORES)


def _failed_expression(error: Exception) -> tuple[FrameType | None, ast.expr | None]:
    """The user's frame, and the expression in it that raised, where its source can be read."""
    if (entry := _innermost(error)) is None:
        return None, None
    code = entry.tb_frame.f_code
    span = next(itertools.islice(code.co_positions(), entry.tb_lasti // 2, None), (None,) * 4)
    linecache.checkcache(code.co_filename)
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename)))):
            if isinstance(node, ast.expr) and span == (
                node.lineno, node.end_lineno, node.col_offset, node.end_col_offset
            ):  # fmt: skip
                return entry.tb_frame, node
    return entry.tb_frame, None


def _missing_key(error: KeyError, frame: FrameType, container: ast.expr) -> str:
    def value(node: ast.expr) -> Any:
        """Only names and their entries are looked up, so none of the user's code runs again."""
        if isinstance(node, ast.Name):
            return frame.f_locals.get(node.id, frame.f_globals.get(node.id))
        if isinstance(node, ast.Subscript) and isinstance(outer := value(node.value), Mapping):
            key = value(node.slice)
            return outer.get(key) if isinstance(key, str | int) else None
        return node.value if isinstance(node, ast.Constant) else None

    entries = value(container)
    if not isinstance(entries, Mapping) or not error.args:
        return ""
    names = {str(name).casefold(): name for name in entries}
    close = difflib.get_close_matches(str(error.args[0]).casefold(), names, n=1)
    listed = ", ".join(map(str, list(entries)[:_MOST_CHOICES])) or "nothing"
    more = " and more" if len(entries) > _MOST_CHOICES else ""
    remedy = f"Did you mean {names[close[0]]!r}?" if close else f"It has {listed}{more}."
    return f"KeyError: {error.args[0]!r} is not in {ast.unparse(container)}. {remedy}"
