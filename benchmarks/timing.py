"""Time, measured fairly on a noisy machine, and memory."""

import time
import tracemalloc


def race(runners, repeats):
    """Run the functions in turn, several times. Return each one's least time and its result."""
    seconds, results = dict.fromkeys(runners, float("inf")), {}
    for _ in range(repeats):
        for name, run in runners.items():
            began = time.perf_counter()
            results[name] = run()
            seconds[name] = min(seconds[name], time.perf_counter() - began)
    return seconds, results


def peak_megabytes(run):
    """Return the most memory that the function held at once, in Python objects and arrays."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
