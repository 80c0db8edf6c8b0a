"""The same batch on Dask distributed."""

import contextlib
import itertools
import logging
import threading
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from patops.model.checks import Array
from patops.workflows.planning.parameters import Parameters
from patops.workflows.running.imager import Imager, Job

_CONNECT_SECONDS = 10
_imagers: dict[str, Imager] = {}
_building = threading.Lock()


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """Yield a client. One made here from an address is closed again; the caller's stays open."""
    if not isinstance(client, str):
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('a scheduler needs Dask: run pip install ".[dask]" in the patops folder') from None
    try:
        own = Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise OSError(f"no Dask scheduler answers at {client}; start one, or check the address") from None
    # Dask logs tracebacks of its own when a connection ends.
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with own:
            yield own
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def images_from_cluster(client: Any, plan: Parameters, jobs: Iterable[tuple[str, Job]]) -> Iterator[tuple[str, Array]]:
    """Yield each job's image as it is finished. Traces travel with their task, so workers need no shared disk."""
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    batch = uuid.uuid4().hex
    waiting = iter(jobs)
    # A task's result, unlike scattered data, is made again if its worker dies.
    shared_plan = client.submit(_identity, plan, key=f"patops-plan-{batch}")
    running = as_completed(loop=client.loop)
    names: dict[Any, str] = {}
    try:
        while True:
            room = 2 * max(sum(client.nthreads().values()), 1) - len(names)
            for name, job in itertools.islice(waiting, max(room, 0)):
                future = client.submit(_image, batch, shared_plan, job, key=f"patops-image-{batch}-{name}")
                names[future] = name
                running.add(future)
            if not names:
                return
            future = next(running)
            yield names.pop(future), future.result()
    except KilledWorker:
        raise OSError("one image killed several workers, probably for lack of memory; give them more") from None
    except (CancelledError, CommClosedError):
        raise OSError(
            "the Dask scheduler was lost; finished images are kept, so restart it and run this again"
        ) from None
    finally:
        with contextlib.suppress(Exception):  # A client without its scheduler raises almost anything.
            client.cancel(list(names))


def _identity(plan: Parameters) -> Parameters:
    return plan


def _image(batch: str, plan: Parameters, job: Job) -> Array:
    with _building:
        if batch not in _imagers:
            _imagers.clear()
            _imagers[batch] = Imager(plan)
        imager = _imagers[batch]
    return imager(job)
