"""The programs built on one trace of an objective, and finding them again by that trace."""

import json
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

import jax
from jax import Array

from jaxstock.compiling import bundled, cache, reuse
from jaxstock.compiling.bundled import is_bundled
from jaxstock.compiling.devices import find_device
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.masking import Key
from jaxstock.compiling.mistakes import naming_mistakes
from jaxstock.compiling.objective import Arguments, Form, Outputs, Shapes, Signature, split, traced
from jaxstock.compiling.packing import unpack_data
from jaxstock.compiling.program import Program
from jaxstock.compiling.tracing import Trace
from jaxstock.core.errors import InputError, model_changed

__all__ = [
    "Arguments", "Compiled", "Outputs", "Shapes", "Signature", "compiled_for", "is_bundled",
    "split",
]  # fmt: skip
_OURS = "jaxstock."


class Compiled:
    """One objective for one structure of parameters and data.

    A user's objective comes with its trace. A bundled one is traced only if the cache lacks a
    program. `digest` names either in any process.
    """

    def __init__(self, form: Form, device: str, trace: tuple[Trace, Signature] | None) -> None:
        self._form = form
        self._device = find_device(device)
        self._trace = trace
        self._reloads = bundled.reloads()
        self._programs: dict[Hashable, Program] = {}
        self._lock = threading.RLock()
        self._loads = True
        self.bundled = trace is None
        self.complete = trace is None or trace[0].complete
        self.digest = _digest(form, trace)
        # Programs call this, so that they all share the one trace.
        self.outputs = jax.jit(self._outputs)

    @cached_property
    def identity(self) -> str | None:
        """A name for anything that our code works out from this objective, if one is certain."""
        source = bundled.running_source()
        return fingerprint(source, self.digest) if source and self.complete else None

    def total(self, point: Array, arguments: Arguments) -> Array:
        """The negative log-likelihood, for use inside a program."""
        return self.outputs(point, arguments).components.sum()

    def data(self, arguments: Arguments) -> Any:
        """The data, for use inside a program."""
        return unpack_data(self._form.structure, arguments.floats, arguments.integers)

    def program(
        self, name: Hashable, function: Callable[..., Any], *, ours: bool = True
    ) -> Program:
        """The program called `name`, made from `function` on first use.

        The name must cover all that the function depends on beside the objective. A function that
        runs other code of the user's is not `ours`, and is traced afresh: once in a batch, and
        otherwise at each call.
        """
        if not ours:
            return _TracedAfresh(self, name, function)
        with self._lock:
            if name not in self._programs:
                if self._trace and self._trace[0].has_users_rules:
                    # JAX runs these rules again for each program, as they are by then.
                    self.require_unchanged(self._form.objective)
                identity = self.identity and (self.identity, name)
                self._programs[name] = Program(function, self._device, identity, loads=self._loads)
            return self._programs[name]

    @cached_property
    def signature(self) -> Signature:
        if self._trace or not self.identity:
            return self._traced()[1]
        key = cache.key(self.identity, "signature")
        if stored := cache.read(key):
            groups = json.loads(stored)
            return Signature(*({k: tuple(v) for k, v in group.items()} for group in groups))
        cache.write(key, json.dumps(self._traced()[1]).encode())
        return self._traced()[1]

    @property
    def marked(self) -> Mapping[Key, bool]:
        """The arrays that a user's objective marks, and whether each must hold counts."""
        return self._trace[0].marked if self._trace else {}

    @property
    def indexes_arrays(self) -> bool:
        """Whether a user's objective has an index that JAX cannot check while tracing."""
        operations = self._traced()[0].operations
        return any(name.startswith(("gather", "scatter", "dynamic_slice")) for name in operations)

    def trace_now(self) -> Trace | None:
        """A trace with today's line numbers, if the objective is a user's and is still this one."""
        if self.bundled or str(getattr(self._form.objective, "__module__", "")).startswith(_OURS):
            return None
        trace = traced(self._form)
        return trace[0] if _digest(self._form, trace) == self.digest else None

    def afresh(self, device: str) -> "Compiled":
        """The same objective, whose programs are compiled again even if the cache has them."""
        twin = Compiled(self._form, device, None if self.bundled else self._traced())
        twin._loads = False
        return twin

    def require_unchanged(self, objective: Callable[..., Any]) -> None:
        """Refuse to go on if tracing this objective now would give another model."""
        form = self._form._replace(objective=objective)
        if self.bundled:
            same = bundled.is_untouched() and bundled.reloads() == self._reloads
        else:
            same = _digest(form, traced(form)) == self.digest
        if not same:
            raise model_changed("objective")

    def _traced(self) -> tuple[Trace, Signature]:
        with self._lock:
            if self._trace is None:
                self.require_unchanged(self._form.objective)
                self._trace = traced(self._form, known=True)
            return self._trace

    def _outputs(self, point: Array, arguments: Arguments) -> Outputs:
        return self._traced()[0](point, arguments)


class _TracedAfresh(Program):
    """A function with code of the user's in it. Its trace picks the program that runs."""

    def __init__(self, owner: Compiled, name: Hashable, function: Callable[..., Any]) -> None:
        super().__init__(function, owner._device)
        self._owner = owner
        self._name = name

    def __call__(self, *arguments: Any) -> Any:
        def make() -> tuple[Program, str]:
            with naming_mistakes():
                trace = Trace(self._function, arguments)
            if trace.complete:
                return self._owner.program(("traced", trace.digest), trace), trace.digest
            return Program(trace, self.device), trace.digest

        shared = reuse.traces.get()
        program, digest = shared.once((self._owner, self._name), make) if shared else make()
        if see := reuse.witness.get():
            see(digest)
        return program(*arguments)


def _digest(form: Form, trace: tuple[Trace, Signature] | None) -> str:
    if trace is None:
        place = form.objective.__module__, form.objective.__code__.co_firstlineno
        code = repr((bundled.source_digest(), place))
    else:
        code = repr((trace[0].digest, trace[1]))
    return fingerprint(code, repr((form.slots, form.structure)))


_recent: OrderedDict[Hashable, Compiled] = OrderedDict()
_recent_lock = threading.Lock()
_MOST_RECENT = 32


def compiled_for(form: Form, device: str) -> Compiled:
    """The `Compiled` for the objective as it is now. The jobs of a batch share one."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError("jaxstock needs float64. Leave JAX's jax_enable_x64 option switched on.")
    if shared := reuse.traces.get():
        shared.before_calling("objective")
        # The entry holds the objective, so that its id cannot be reused.
        key = (id(form.objective), form.slots, form.structure, device)
        return shared.once(key, lambda: (_found_or_made(form, device), form.objective))[0]
    return _found_or_made(form, device)


def _found_or_made(form: Form, device: str) -> Compiled:
    trace = None if is_bundled(form.objective) else traced(form)
    if trace and not trace[0].complete:
        return Compiled(form, device, trace)
    code = (trace[0].digest, repr(trace[1])) if trace else (form.objective, bundled.reloads())
    key = (code, form.slots, form.structure, find_device(device), cache.jax_settings())
    with _recent_lock:
        _recent[key] = compiled = _recent.pop(key, None) or Compiled(form, device, trace)
        compiled._form = form
        if len(_recent) > _MOST_RECENT:
            _recent.popitem(last=False)
    return compiled
