"""Compiling a function of NumPy arrays once, through the disk cache, and calling it."""

import contextlib
import hashlib
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

from jaxstock.compiling import cache, executables
from jaxstock.compiling.executables import Executable
from jaxstock.compiling.options import compiler_options
from jaxstock.compiling.waiting import result_of
from jaxstock.compiling.xla import compile_with
from jaxstock.core.errors import is_out_of_memory

# The vectorised back end sets this, to gather the calls of many jobs into one.
gatherer: ContextVar[Callable[["Program", tuple[Any, ...]], Any] | None] = ContextVar(
    "gatherer", default=None
)
# Compiled code ignores Ctrl-C, so the main thread hands its calls over and waits.
_for_main_thread = ThreadPoolExecutor(1)
_waiting: deque[tuple["Program", tuple[Any, ...]]] = deque(maxlen=4)


def _constants_outside(lowered: Any) -> list[str] | None:
    """Digests of the large constants that newer JAX keeps out of a program's text, if readable."""
    try:
        arrays = [np.asarray(constant) for constant in lowered._lowering.const_args]
    except (AttributeError, TypeError):
        return None
    return [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays]


def _compile(lowered: Any, options: dict[str, Any]) -> tuple[Any, bool]:
    # With no thread to spare, a waiting program is compiled at its first call.
    with contextlib.suppress(IndexError, RuntimeError):
        while (entry := _waiting.popleft())[0].is_ready:
            pass
        threading.Thread(target=_attempt, args=entry).start()
    return compile_with(lowered, options)


def _attempt(program: "Program", arguments: tuple[Any, ...]) -> None:
    """If this fails, the first real call fails the same way."""
    with contextlib.suppress(Exception):
        program.prepare(*arguments)


def _called(executable: Executable, arrays: list[Any]) -> Any:
    def call() -> Any:
        return executable.results.unflatten(map(np.asarray, executable.code(*arrays)))

    if threading.current_thread() is threading.main_thread():
        return result_of(_for_main_thread.submit(call))
    return call()


class Program:
    """A function that is compiled at its first call, for arguments of that shape.

    The traced program is its key in the cache. `identity` stands for the function's code where
    that is known for certain, and leads to that key without tracing. Unless it `loads`, it is
    compiled even if the cache has it.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        device: Any,
        identity: object = None,
        *,
        loads: bool = True,
    ) -> None:
        self._function = function
        self.device = device
        self._identity, self._loads = identity, loads
        self._executable: Executable | None = None
        self._arguments: Any = None
        self._vectorised: dict[int, Program] = {}
        self._lock = threading.Lock()

    @property
    def is_ready(self) -> bool:
        return self._executable is not None

    def __call__(self, *arguments: Any) -> Any:
        gather = gatherer.get()
        return gather(self, arguments) if gather else self.run(*arguments)

    def run(self, *arguments: Any) -> Any:
        """Call the compiled code directly, and return NumPy arrays."""
        executable = self.prepare(*arguments)
        arrays, structure = jax.tree.flatten(arguments)
        if structure != self._arguments:
            raise TypeError(f"This program takes {self._arguments}, not {structure}.")
        try:
            return _called(executable, arrays)
        except jax.errors.JaxRuntimeError as error:
            if executable.loaded_as is None or is_out_of_memory(error):
                raise
        # An entry can load and yet not run. If the fault is elsewhere, new code fails alike.
        with self._lock:
            if self._executable is executable:
                cache.drop(executable.loaded_as)
                self._executable = self._load_or_compile(arguments, load=False)
        return _called(self.prepare(*arguments), arrays)

    def prepare(self, *arguments: Any) -> Executable:
        """Load or compile the code for arguments like these."""
        if self._executable is None:
            with self._lock:
                if self._executable is None:
                    self._arguments = jax.tree.structure(arguments)
                    self._executable = self._load_or_compile(arguments, self._loads)
        return self._executable

    def prepare_meanwhile(self, *arguments: Any) -> None:
        """Have `prepare` run on another core, as soon as some other program is being compiled.

        Before that it would only slow the other's tracing, as the two would share the interpreter.
        """
        if self._executable is None:
            _waiting.append((self, arguments))

    def vectorised(self, width: int) -> "Program":
        """The same function over a leading axis of `width` calls."""
        if width not in self._vectorised:
            identity = self._identity and (self._identity, "vectorised")
            self._vectorised[width] = Program(jax.vmap(self._function), self.device, identity)
        return self._vectorised[width]

    def _load_or_compile(self, arguments: tuple[Any, ...], load: bool) -> Executable:
        sharding = jax.sharding.make_single_device_sharding(self.device)
        shapes = jax.tree.map(
            lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding),
            arguments,
        )
        options = compiler_options(self.device)
        client = self.device.client
        context = (str(shapes), options, self.device.device_kind, client.platform_version)
        shortcut = cache.key(self._identity, context) if self._identity else None
        known = cache.read(shortcut) if shortcut and load else None
        if known and (executable := executables.load(known.decode(), self.device)):
            return executable
        lowered, results = self._lowered(jax.tree.leaves(shapes))
        text = lowered.as_text()
        constants = _constants_outside(lowered)
        # No key can cover the Python behind a callback, or constants that cannot be read.
        if "callback" in text or constants is None:
            return Executable(_compile(lowered, options)[0], results)
        key = cache.key(text, constants, str(results), context)
        executable = executables.load(key, self.device) if load else None
        if executable is None:
            code, can_be_stored = _compile(lowered, options)
            executable = Executable(code, results)
            if can_be_stored:
                executables.store(key, executable, "custom_call" in text)
        if shortcut:
            cache.write(shortcut, key.encode())
        return executable

    def _lowered(self, shapes: list[Any]) -> tuple[Any, Any]:
        """The function over flat lists, which loads without our classes, and its results' form."""
        forms = []

        def flat(*arrays: Any) -> list[Any]:
            results, form = jax.tree.flatten(self._function(*self._arguments.unflatten(arrays)))
            forms.append(form)
            return results

        with jax.default_device(self.device):
            return jax.jit(flat, keep_unused=True).lower(*shapes), forms[0]
