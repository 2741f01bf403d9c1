"""What the jobs of one batch share, and what each job took from the model's own code."""

import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any


class Traces:
    """Traces that are made once for a whole batch, where `js.fit` would make them each time.

    The model may have been edited since the fit. So `guards` has a check for "objective" and one
    for "prepare", which runs before the batch first calls that function again.
    """

    def __init__(self, guards: Mapping[str, Callable[[], None]]) -> None:
        self._guards = guards
        self._made: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        with self._lock:
            if key not in self._made:
                self._made[key] = make()
            return self._made[key]

    def before_calling(self, function: str) -> None:
        with in_job(None, None):
            self.once(function, self._guards[function])


traces: ContextVar[Traces | None] = ContextVar("traces", default=None)
# Told the digest of each set of data, and each trace, that a job gets from the model.
witness: ContextVar[Callable[[str], None] | None] = ContextVar("witness", default=None)


@contextlib.contextmanager
def in_job(shared: Traces | None, see: Callable[[str], None] | None) -> Iterator[None]:
    earlier = traces.set(shared), witness.set(see)
    try:
        yield
    finally:
        traces.reset(earlier[0])
        witness.reset(earlier[1])
