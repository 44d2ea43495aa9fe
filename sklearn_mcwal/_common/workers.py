"""Runs calls on joblib's workers, whichever backend is in use."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from joblib import wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed


def in_parallel(
    n_jobs: int | None, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
) -> Iterator[Any]:
    """Yield the function's result for each tuple of arguments, in order."""
    if get_active_backend()[0].supports_return_generator:
        return Parallel(n_jobs, return_as="generator")(delayed(function)(*a) for a in arguments)
    # Such a backend, as "multiprocessing", has only pickle, which cannot send a closure.
    calls = (delayed(_call_pickled)(_pickled((function, each))) for each in arguments)
    return map(pickle.loads, Parallel(n_jobs)(calls))


def _pickled(anything: Any) -> bytes:
    return pickle.dumps(wrap_non_picklable_objects(anything, keep_wrapper=False))


def _call_pickled(call: bytes) -> bytes:
    function, arguments = pickle.loads(call)
    return _pickled(function(*arguments))
