"""Finding the device that was asked for, and keeping all of JAX's work on it."""

import contextlib
import re
import threading
from collections.abc import Iterator
from typing import Any

import jax

from jaxstock.core.errors import InputError

_NAME = re.compile(r"(cpu|gpu)(?::(\d+))?")
_lock = threading.Lock()
# Whether JAX may have been started here without its GPUs.
_held_back = False
_found: dict[str, list[Any]] = {}


def find_device(name: str) -> Any:
    """The device called "cpu" or "gpu", or one of several, as in "gpu:1"."""
    if not (match := isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError(
            f"unknown device '{name}'. Use cpu or gpu, or a numbered one such as gpu:1."
        )
    kind, number = match[1], int(match[2] or 0)
    with _lock:
        if kind not in _found:
            _found[kind] = _processors() if kind == "cpu" else _gpus()
        devices = _found[kind]
    if number >= len(devices):
        last = f"{kind}:{len(devices) - 1}"
        raise InputError(f"There is no device {name}. They count from 0, and the last is {last}.")
    return devices[number]


def working_on(name: str) -> contextlib.AbstractContextManager[Any]:
    """Makes it this thread's default, for the work that JAX does outside our compiled programs."""
    return jax.default_device(find_device(name))


def in_use() -> str:
    """The name of the device that this thread is working on, or else "cpu"."""
    device = jax.config.values["jax_default_device"]
    named = (
        (f"{kind}:{at}", one) for kind, found in _found.items() for at, one in enumerate(found)
    )
    return next((name.removesuffix(":0") for name, one in named if one == device), "cpu")


def _processors() -> list[Any]:
    """Left to itself, JAX would also start any GPU, and reserve most of its memory."""
    global _held_back
    _held_back = not _chosen_platforms() and "gpu" not in _found
    try:
        with _only("cpu") if _held_back else contextlib.nullcontext():
            return jax.local_devices(backend="cpu")
    except RuntimeError as error:
        raise InputError(
            f"JAX cannot use the CPU: {error} If JAX_PLATFORMS is set, add cpu to it."
        ) from error


def _gpus() -> list[Any]:
    global _held_back
    try:
        with contextlib.suppress(RuntimeError):
            if _held_back:
                return jax.local_devices(backend="gpu")
        if _held_back:
            _restart()
        devices = jax.local_devices(backend="gpu")
    except RuntimeError as error:
        if not _chosen_platforms():
            # A platform that failed half way must not stop a later fit on the CPU.
            _restart()
            _found["cpu"] = _processors()
        raise InputError(
            "No GPU was found. Use --device cpu, or install jaxstock with its 'cuda' extra on "
            f"Linux with an NVIDIA GPU. JAX says: {error}"
        ) from error
    _held_back = False
    return devices


def _restart() -> None:
    """Code that is already compiled keeps its device, and goes on working."""
    from jax.extend.backend import clear_backends

    clear_backends()
    _found.clear()


def _chosen_platforms() -> str | None:
    return jax.config.values["jax_platforms"]


@contextlib.contextmanager
def _only(platform: str) -> Iterator[None]:
    before = _chosen_platforms()
    jax.config.update("jax_platforms", platform)
    try:
        yield
    finally:
        jax.config.update("jax_platforms", before)
