"""Run batches through joblib, with numbers that do not depend on who runs them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from callbacktest._utils.messages import Speller, current_speller, spelling_options
from callbacktest._utils.typing import Seed

T = TypeVar("T")


@cache
def _controller() -> ThreadpoolController:
    # Finding the loaded libraries takes milliseconds, as long as a whole fit.
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices here are too thin to gain from threads, and threads change the rounding."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


def generator(random_state: Seed) -> np.random.Generator:
    """A generator from any of the seeds that NumPy and scikit-learn users pass."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    return np.random.default_rng(random_state)


def as_seed(random_state: Seed) -> int:
    """A seed that can be printed, so that a run can be repeated."""
    return int(random_state) if isinstance(random_state, Integral) else int(generator(random_state).integers(10**6))


def run_tasks(
    task: Callable[..., T],
    arguments: Iterable[tuple[Any, ...]],
    sizes: Sequence[int],
    n_jobs: int | None,
    label: str | None,
) -> list[T]:
    """Call `task` on each tuple of arguments, in order, with a progress bar if there is a `label`."""
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # The "multiprocessing" backend returns only lists.
        parallel = Parallel(n_jobs=n_jobs)
    results = []
    config = get_config()
    speller = current_speller()
    # Limiting here too means that workers which are threads all restore the same value.
    with one_blas_thread(), tqdm(total=sum(sizes), desc=label, disable=label is None, leave=False) as bar:
        calls = (delayed(_in_worker)(config, speller, task, *each) for each in arguments)
        for result, size in zip(parallel(calls), sizes, strict=True):
            results.append(result)
            bar.update(size)
    return results


def run_seeded(
    task: Callable[[np.random.Generator, int], T],
    total: int,
    batch: int,
    random_state: Seed,
    n_jobs: int | None,
    label: str | None,
) -> list[T]:
    """Split `total` replicates into batches, each with a random stream of its own."""
    sizes = [min(batch, total - start) for start in range(0, total, batch)]
    entropy = generator(random_state).integers(2**63, size=2).tolist()
    streams = (np.random.default_rng([*entropy, index]) for index in range(len(sizes)))
    return run_tasks(task, zip(streams, sizes, strict=True), sizes, n_jobs, label)


def _in_worker(config: dict[str, Any], speller: Speller | None, task: Callable[..., T], *arguments: Any) -> T:
    """These settings are kept for each thread, so a worker needs the caller's."""
    with config_context(**config), spelling_options(speller), one_blas_thread():
        return task(*arguments)
