"""Asking XLA for machine code."""

import threading
from typing import Any

import jax

_here = threading.local()
# Options that this version of XLA turned out not to know.
_refused: set[str] = set()


def compile_with(lowered: Any, options: dict[str, Any]) -> tuple[Any, bool]:
    """The code, and whether it can be stored.

    Code that JAX loaded from its own disk cache cannot: it would be saved without its kernels.
    """
    while True:
        known = {name: value for name, value in options.items() if name not in _refused}
        _here.came_from_disk = False
        try:
            return lowered.compile(compiler_options=known), not _here.came_from_disk
        except Exception as error:
            # The options only tune the code, so any that XLA complains of can go.
            if not (named := {name for name in known if name in str(error)}):
                raise
            _refused.update(named)


def _listen(event: str, **details: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _here.came_from_disk = True


jax.monitoring.register_event_listener(_listen)
