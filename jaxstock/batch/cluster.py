"""Running jobs on a Dask cluster. Dask runs a lost worker's jobs again on another."""

import concurrent.futures
import contextlib
import functools
import io
import logging
import pickle
import queue
import sys
import sysconfig
from collections.abc import Generator, Iterator
from pathlib import Path, PurePath
from typing import Any

from jaxstock.batch.checkpoint import Outcome
from jaxstock.batch.work import Work
from jaxstock.compiling.devices import working_on
from jaxstock.compiling.threads import single_threaded_blas
from jaxstock.core.errors import BatchError, OutsideError
from jaxstock.version import VERSION

_MOST_TASKS = 500
_WAIT_FOR_WORKERS = 60
# On Windows, Ctrl-C is only noticed between waits.
_SECONDS_A_WAIT, _WAITS_BETWEEN_CHECKS = 0.2, 25


def _another_model(why: str) -> BatchError:
    return BatchError(
        f"A Dask worker does not have the model of this fit: {why}. If the model was edited after "
        "the fit, fit it again. Otherwise restart the workers, with the same files and versions."
    )


@functools.lru_cache(maxsize=4)
def _opened(payload: bytes, identity: str) -> Work:
    """A worker opens a batch once, and so traces and compiles its model once."""
    try:
        work = pickle.loads(payload)
        with working_on(work.problem.inputs.device):
            found = work.identity()
    except Exception as error:
        raise _another_model(f"{type(error).__name__}: {error}") from error
    if found != identity:
        raise _another_model("its objective, or its jaxstock, is different")
    return work


def _run_chunk(
    version: str, payload: bytes, identity: str, jobs: list[tuple[int, Any]]
) -> list[tuple[int, Outcome]]:
    if version != VERSION:
        raise BatchError(f"A worker has jaxstock {VERSION}, not {version}. Install the same one.")
    work = _opened(payload, identity)
    with single_threaded_blas():
        return [(number, work(job)) for number, job in jobs]


def _local_path(text: str) -> Path:
    return Path(text)


def _dumps(work: Work) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            # A worker on Linux cannot load a Windows path, nor the other way round.
            if isinstance(value, PurePath):
                return _local_path, (value.as_posix(),)
            return super().reducer_override(value)

    stream = io.BytesIO()
    Pickler(stream).dump(work)
    return stream.getvalue()


def _pickled(work: Work) -> bytes:
    """The user's own modules go by value, since a worker may have an older import or none."""
    import cloudpickle

    installed = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
    names = {getattr(value, "__module__", None) for value in vars(work.problem.model).values()}
    own = [
        module
        for name in names - cloudpickle.list_registry_pickle_by_value()
        if name and name.partition(".")[0] != "jaxstock" and (module := sys.modules.get(name))
        if not (getattr(module, "__file__", None) or installed[0]).startswith(installed)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        with contextlib.suppress(TypeError, ValueError, pickle.PicklingError):
            return _dumps(work)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return _dumps(work)
    except (TypeError, ValueError, pickle.PicklingError) as error:
        raise BatchError(
            f"The model cannot be sent to Dask ({error}). Run without a scheduler."
        ) from error


def on_cluster(
    work: Work, jobs: dict[int, Any], address: str
) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's number and outcome, as it ends."""
    try:
        import distributed
    except ImportError as error:
        raise BatchError(
            "A scheduler needs Dask. Install jaxstock with its 'dask' extra."
        ) from error
    identity, pickled = work.identity(), _pickled(work)
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise BatchError(f"{address} is not a Dask scheduler's address. Check it.") from error
    except OSError as error:
        raise OutsideError(
            f"No Dask scheduler answers at {address}. Check the address, or start one."
        ) from error
    items = list(jobs.items())
    size = -(-len(items) // _MOST_TASKS)
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with _explaining(address), client:
        _require_workers(client, address)
        # A task's result can be made again if its worker dies. Scattered data cannot.
        payload = client.submit(bytes, pickled, pure=False)
        futures = [
            client.submit(_run_chunk, VERSION, payload, identity, items[at : at + size], pure=False)
            for at in range(0, len(items), size)
        ]
        for future in futures:
            future.add_done_callback(ended.put)
        for _ in futures:
            for number, outcome in _next_result(ended, client, address):
                if not work.agrees_with(jobs[number], outcome):
                    raise _another_model("one of its functions, such as prepare, is different")
                yield number, outcome


def _next_result(ended: queue.SimpleQueue[Any], client: Any, address: str) -> Any:
    while True:
        for _ in range(_WAITS_BETWEEN_CHECKS):
            with contextlib.suppress(queue.Empty):
                return ended.get(timeout=_SECONDS_A_WAIT).result()
        _require_workers(client, address)


def _require_workers(client: Any, address: str) -> None:
    if client.status != "running":
        raise ConnectionError("the connection closed")
    try:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
    except TimeoutError as error:
        raise OutsideError(f"The scheduler at {address} has no workers. Start some.") from error


@contextlib.contextmanager
def _explaining(address: str) -> Iterator[None]:
    """One message for a lost cluster, in place of Dask's many."""
    import distributed

    logger = logging.getLogger("distributed.client")
    disabled, logger.disabled = logger.disabled, True
    try:
        yield
    except distributed.KilledWorker as error:
        raise OutsideError(
            f"The workers at {address} kept dying on one job. Give them more memory."
        ) from error
    except Exception as error:
        lost = isinstance(error, OSError | concurrent.futures.CancelledError)
        if not (lost or type(error).__module__.startswith("distributed")):
            raise
        raise OutsideError(
            f"The Dask scheduler at {address}, or one of its workers, failed "
            f"({type(error).__name__}). Start it again, or leave out --scheduler."
        ) from error
    finally:
        logger.disabled = disabled
