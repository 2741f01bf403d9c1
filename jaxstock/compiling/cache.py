"""Compiled programs on disk. An entry that is missing, damaged or unwritable is just a miss."""

import contextlib
import functools
import hashlib
import os
import platform
import tempfile
import time
from pathlib import Path

import jax
import jaxlib
import numpy as np

_IMPORTED_AT = time.time()
_MOST_BYTES = 1_000_000_000


def directory() -> Path | None:
    """Where entries go, or None when JAXSTOCK_CACHE_DIR is "off"."""
    chosen = os.environ.get("JAXSTOCK_CACHE_DIR")
    if chosen == "off":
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


def key(*parts: object) -> str:
    """An entry's name, from the parts and from everything else that shapes machine code."""
    versions = (jax.__version__, jaxlib.__version__, np.__version__, platform.python_version())
    context = (versions, _machine(), os.environ.get("XLA_FLAGS"), jax_settings())
    return hashlib.sha256(repr((context, parts)).encode()).hexdigest()


@functools.cache
def source_digest() -> str | None:
    """A digest of all jaxstock's source, or None if it was edited after this process began."""
    import jaxstock.models

    digest = hashlib.sha256()
    for root in (Path(__file__).parents[1], *map(Path, jaxstock.models.__path__)):
        for path in sorted(root.rglob("*.py")):
            digest.update(path.read_bytes())
            if path.stat().st_mtime > _IMPORTED_AT - 2:
                return None
    return digest.hexdigest()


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
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as stream:
            stream.write(_checksum(name, content) + content)
        os.replace(stream.name, folder / name)
        _evict(folder)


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
