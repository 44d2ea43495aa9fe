"""A data set larger than the workers' memory, fitted twice: once losing a worker on the way."""

import logging
import os
import signal
import threading
import time

import dask.array as da
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from sklearn_mcwal import ConstrainedLeastSquaresRegressor

ROWS, CHUNK, LIMIT_MB = 70_000_000, 1_000_000, 500


def model(t, a, k):
    return a * np.exp(-k * t)


def measure():
    rng = da.random.default_rng(0)
    t = rng.uniform(0, 4, ROWS, chunks=CHUNK)
    y = 3 * da.exp(-0.7 * t) + rng.normal(0, 0.1, ROWS, chunks=CHUNK)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit=LIMIT_MB * 1e6, **options
    )
    rows = []
    with cluster, Client(cluster) as client:
        for lose_a_worker in (False, True):
            before = set(client.run(os.getpid).values())
            if lose_a_worker:
                threading.Timer(
                    rows[0]["seconds"] / 2, os.kill, (min(before), signal.SIGTERM)
                ).start()
            began = time.perf_counter()
            fit = ConstrainedLeastSquaresRegressor(model, "a/k <= 4.28", p0=[1, 1]).fit(t, y)
            rows.append(
                {
                    "data, MB": (t.nbytes + y.nbytes) // 10**6,
                    "workers' limit, MB": f"2 × {LIMIT_MB}",
                    "workers lost": len(before - set(client.run(os.getpid).values())),
                    "seconds": time.perf_counter() - began,
                    "status": fit.status_,
                    "k": f"{fit.params_[1]:.10f}",
                }
            )
    return pd.DataFrame(rows)
