"""Spreads independent tasks over processes, with results that do not depend on how many."""

import logging
import sys
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import lru_cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

log = logging.getLogger(__name__)

Result = TypeVar("Result")
_MOST_RESTARTS = 2


class Workers:
    """Runs tasks in this process or, with ``n_jobs`` above 1, on local processes."""

    def __init__(self, n_jobs: int = 1, progress: bool = False) -> None:
        self.n_jobs = n_jobs
        self.progress = progress

    def map(
        self,
        function: Callable[[Any, Any], Result],
        shared: Any,
        tasks: Sequence[Any],
        description: str,
    ) -> Generator[Result, None, None]:
        """Yield ``function(shared, task)`` for each task, in order, as the results arrive.

        Large arrays belong in ``shared``, which workers must not change. ``function`` is defined
        at module level, may run twice after a lost worker, and takes its seed from ``task``.
        How work is cut into tasks must not depend on ``n_jobs``. Closing the generator drops the
        tasks that are left.
        """
        yield from tqdm(
            self._results(function, shared, tasks),
            desc=description,
            total=len(tasks),
            disable=not self.progress or len(tasks) < 2,
            delay=1,
            mininterval=0.5 if sys.stderr.isatty() else 10,
            bar_format="{l_bar}{bar:30}| {elapsed} spent, {remaining} left",
        )

    def _results(
        self, function: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]
    ) -> Iterator[Result]:
        if self.n_jobs == 1 or len(tasks) <= 1:
            return (on_one_thread(function, shared, task) for task in tasks)
        return self._on_processes(function, shared, tasks)

    def _on_processes(
        self, function: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]
    ) -> Iterator[Result]:
        n_done = 0
        for n_restarts in range(_MOST_RESTARTS + 1):
            calls = (delayed(on_one_thread)(function, shared, task) for task in tasks[n_done:])
            try:
                results = Parallel(self.n_jobs, return_as="generator", batch_size=1)(calls)
                for result in results:
                    n_done += 1
                    yield result
                return
            except GeneratorExit:
                with warnings.catch_warnings(action="ignore"):  # joblib regrets the unused tasks
                    results.close()
                raise
            except BrokenExecutor:
                if n_restarts == _MOST_RESTARTS:
                    raise
                log.warning("A worker was killed, so its work starts again.")


def on_one_thread(function: Callable[[Any, Any], Result], shared: Any, task: Any) -> Result:
    """Run one task with one BLAS thread, so that sums round the same way wherever it runs."""
    with _thread_pools(len(sys.modules)).limit(limits=1):
        return function(shared, task)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding the pools takes milliseconds, and only an import can add one."""
    return ThreadpoolController()
