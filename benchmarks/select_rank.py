"""select_rank on a large problem, against the factorisations that it cannot avoid."""

import time

import numpy as np
import scipy.linalg
import scipy.special  # noqa: F401  Imports are not what is being timed.
from threadpoolctl import threadpool_limits

from rrr_core import select_rank
from rrr_core.base import moments


def main(n=5000, p=1000, m=1000):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, p))
    y = x[:, :5] @ rng.standard_normal((5, m)) + rng.standard_normal((n, m))
    times = []
    for _ in range(3):
        moments._moments.cache_clear()  # So that the S_j are counted each time.
        start = time.perf_counter()
        np.linalg.svd(np.linalg.qr(x)[0].T @ y, compute_uv=False)
        middle = time.perf_counter()
        select_rank(y, x)
        times.append((middle - start, time.perf_counter() - middle))
    bare, ours = np.median(times, axis=0)
    print(
        f"select_rank: {ours:.2f} s; QR, projection and SVD: {bare:.2f} s; ratio {ours / bare:.2f}"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
