"""Compiled programs on disk. An entry that is missing, damaged or unwritable is just a miss."""

import contextlib
import functools
import hashlib
import os
import platform
import tempfile
from pathlib import Path

import jax
import jaxlib
import numpy as np

_MOST_BYTES = 1_000_000_000


def directory() -> Path | None:
    """Where entries go, or None when JAXSTOCK_CACHE_DIR is "off" or no key can be made."""
    chosen = os.environ.get("JAXSTOCK_CACHE_DIR")
    if chosen == "off" or _xla_flags() is None:
        return None
    if chosen:
        return Path(chosen) / "programs"
    import platformdirs

    return platformdirs.user_cache_path("jaxstock") / "programs"


def jax_settings() -> tuple[object, ...]:
    """The JAX options that can change what a function traces to."""
    names = (
        "jax_enable_x64",
        "jax_default_matmul_precision",
        "jax_default_prng_impl",
        "jax_threefry_partitionable",
        "jax_numpy_dtype_promotion",
    )
    return tuple(str(getattr(jax.config, name, None)) for name in names)


@functools.cache
def _machine() -> str:
    """Machine code may use any instruction of the processor that it was compiled on."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as stream:
        for line in stream:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node() + platform.processor()


@functools.cache
def _versions() -> tuple[str, ...]:
    """Of every library whose code may end up inside a program. Importing them would be slower."""
    from importlib.metadata import PackageNotFoundError, version

    found = [jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()]
    for library in ("optax", "blackjax"):
        with contextlib.suppress(PackageNotFoundError):
            found.append(version(library))
    return tuple(found)


@functools.cache
def _xla_flags() -> str | None:
    """The flags that XLA started with. It reads XLA_FLAGS once, and that may have changed since."""
    try:
        from jaxlib.xla_client import CompileOptions

        options = CompileOptions()
        _ = options.executable_build_options.debug_options  # Reading them fills them in.
        return hashlib.sha256(options.SerializeAsString()).hexdigest()
    except (ImportError, AttributeError, TypeError):
        return None


def key(*parts: object) -> str:
    """An entry's name, from the parts and from everything else that shapes machine code."""
    context = (_versions(), _machine(), _xla_flags(), jax_settings())
    return hashlib.sha256(repr((context, parts)).encode()).hexdigest()


def read(name: str) -> bytes | None:
    folder = directory()
    if folder is None:
        return None
    try:
        content = (folder / name).read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(folder / name)
    return content[32:] if _checksum(name, content[32:]) == content[:32] else None


def write(name: str, content: bytes) -> None:
    folder = directory()
    if folder is None:
        return
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        descriptor, partial = tempfile.mkstemp(dir=folder)
        try:
            with open(descriptor, "wb") as stream:
                stream.write(_checksum(name, content) + content)
            os.replace(partial, folder / name)
        finally:
            Path(partial).unlink(missing_ok=True)
        _evict(folder)


def drop(name: str) -> None:
    if folder := directory():
        with contextlib.suppress(OSError):
            (folder / name).unlink()


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _evict(folder: Path) -> None:
    """Drop the least recently used entries past the size limit."""
    entries = [(path.stat(), path) for path in folder.iterdir() if len(path.name) == 64]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink()
