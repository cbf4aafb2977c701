"""Work on all cores, in order, with few results held at once."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from posthoc._checks import resolve_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")
_MAX_THREADS = 8


def map_on_threads_in_order(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int | None = None
) -> Iterator[Result]:
    """Apply `work` to the items on threads, and yield the results in order.

    `jobs` items are worked on ahead of the one yielded. The default is one for each core, up to
    `_MAX_THREADS`.
    """
    jobs = jobs or min(resolve_n_jobs(None), _MAX_THREADS)
    with ThreadPoolExecutor(jobs) as pool:
        started = (pool.submit(work, item) for item in items)
        waiting = deque(itertools.islice(started, jobs))
        while waiting:
            future = waiting.popleft()
            waiting.extend(itertools.islice(started, 1))
            yield future.result()
