"""Running jobs on a Dask cluster. Dask runs a lost worker's jobs again on another."""

import functools
import pickle
from collections.abc import Callable, Generator
from typing import Any

from jaxstock.batch.checkpoint import Outcome
from jaxstock.compiling.threads import single_threaded_blas
from jaxstock.core.errors import BatchError
from jaxstock.version import VERSION

_MOST_TASKS = 500


@functools.lru_cache(maxsize=4)
def _opened(payload: bytes) -> Callable[[Any], Outcome]:
    """A worker opens a batch once, and so compiles its model once."""
    return pickle.loads(payload)


def _run_chunk(
    version: str, payload: bytes, jobs: list[tuple[int, Any]]
) -> list[tuple[int, Outcome]]:
    if version != VERSION:
        raise BatchError(f"A worker has jaxstock {VERSION}, not {version}. Install the same one.")
    run = _opened(payload)
    with single_threaded_blas():
        return [(number, run(job)) for number, job in jobs]


def on_cluster(
    run: Callable[[Any], Outcome], jobs: dict[int, Any], address: str
) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's number and outcome, as it ends."""
    try:
        import cloudpickle
        import distributed
    except ImportError as error:
        raise BatchError(
            "A scheduler needs Dask. Install jaxstock with its 'dask' extra."
        ) from error
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BatchError(f"No Dask scheduler answers at {address}. Check the address.") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError as error:
            raise BatchError(f"The scheduler at {address} has no workers. Start some.") from error
        # A task's result can be made again if its worker dies. Scattered data cannot.
        payload = client.submit(bytes, cloudpickle.dumps(run), pure=False)
        items = list(jobs.items())
        size = -(-len(items) // _MOST_TASKS)
        futures = [
            client.submit(_run_chunk, VERSION, payload, items[begin : begin + size], pure=False)
            for begin in range(0, len(items), size)
        ]
        for future in distributed.as_completed(futures, loop=client.loop):
            yield from future.result()
