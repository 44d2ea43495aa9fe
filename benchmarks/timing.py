"""Timing that is fair on a noisy machine."""

import time


def race(runners, repeats):
    """Run the functions in turn, several times. Return each one's least time and its result."""
    seconds, results = dict.fromkeys(runners, float("inf")), {}
    for _ in range(repeats):
        for name, run in runners.items():
            began = time.perf_counter()
            results[name] = run()
            seconds[name] = min(seconds[name], time.perf_counter() - began)
    return seconds, results
