"""Time per replicate on one thread: a careful NumPy loop, this package, and its random numbers."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from rrr_core._base.moments import gaussian_moments
from rrr_core.kernels.band import draw_in_lanes
from rrr_core.selectors import make_selector
from rrr_core.simulation import cost
from rrr_core.simulation.evaluation import evaluate
from rrr_core.simulation.noise import noise_law
from rrr_core.simulation.samplers import SAMPLERS
from rrr_core.simulation.samplers.band_model import band_model
from rrr_core.simulation.setting import Setting
from rrr_core.simulation.truth import make_truth

CONSTANTS = (0.7, 0.9, 1.1, 1.3, 1.5)
CASES = [
    (Setting(n=150, m=30, p=20, q=20, r=10, b0=0.2, eta=0.1), 20),
    (Setting(n=150, m=30, p=200, q=147, r=10, b0=0.011, eta=0.1), 10),
    (Setting(n=150, m=125, p=200, q=150, r=20, b0=0.011, eta=0.1), 3),
    (Setting(n=150, m=30, p=20, q=20, r=10, b0=0.2, eta=0.1, noise="t6"), 4),
]


def careful_loop(truth, count, seed=0, eps=0.05):
    """The baseline: the basis of X, the S_j and STRS's updates are worked out once."""
    n, m, _, q, *_ = truth.setting
    basis, signal, size = truth.design.basis, truth.signal, min(q, m)
    means = np.r_[gaussian_moments(q, m).d2, np.zeros(size + 2)]
    largest = [max(means[0], means[2 * k] + means[2 * k + 1]) for k in range(size + 1)]
    left = [(n - q) * m + means[2 * k :].sum() for k in range(size + 1)]
    updates = [n * m / ((1 - eps) * left[k] / largest[k] + k) for k in range(size + 1)]
    thresholds = np.array(CONSTANTS)[:, None] * means[0]
    rng, k = np.random.default_rng(seed), np.arange(size + 1)
    ranks = np.zeros((count, 1 + len(CONSTANTS)), dtype=int)
    for row in ranks:
        if truth.setting.noise == "t6":
            y = signal + rng.standard_t(6, (n, m)) * np.sqrt(4 / 6)
        else:
            y = signal + rng.standard_normal((n, m))
        d2 = np.linalg.svd(basis.T @ y, compute_uv=False) ** 2
        residual = np.vdot(y, y) - d2.sum()
        rss = residual + np.append(np.cumsum(d2[::-1])[::-1], 0)
        lam = 2 * (1 + eps) * means[0]
        while True:
            end = min(int((n * m - 1) / lam), size) + 1
            row[0] = np.argmin(rss[:end] / (n * m - lam * k[:end]))
            if row[0] == 0 or updates[row[0]] >= lam:
                break
            lam = updates[row[0]]
        if n > q:
            row[1:] = (d2 >= thresholds * (residual / ((n - q) * m))).sum(axis=1)
    return ranks


def microseconds(tasks, rounds=9):
    """Median time per replicate. The tasks take turns, so that they meet the same conditions."""
    times = []
    for _ in range(rounds + 1):
        times.append([])
        for task, count in tasks:
            started, done = time.perf_counter(), 0
            while time.perf_counter() - started < 0.15:
                task()
                done += count
            times[-1].append(1e6 * (time.perf_counter() - started) / done)
    return np.median(times[1:], axis=0)  # The first round compiles.


def measure(setting):
    truth, noise = make_truth(setting, seed=2019), noise_law(setting.noise)
    selectors = [make_selector(name) for name in ["STRS", *(f"BSW-{c}" for c in CONSTANTS)]]
    spectral = setting.noise == "gaussian"
    replicates = range(cost.batch_size(setting.n, setting.m, setting.q, forms_y=not spectral))
    model = band_model(setting.n, setting.m, setting.q, setting.r)

    def spectra():
        return SAMPLERS["spectral" if spectral else "full"](truth, noise, 2019, replicates)

    def numbers():
        if spectral:
            return draw_in_lanes(1, replicates, model.normals, model.freedom)
        return noise.draw(1, replicates, setting.n, setting.m)

    ours = [lambda: evaluate(spectra(), truth, selectors), spectra, numbers]
    return microseconds(
        [(lambda: careful_loop(truth, 200), 200), *((task, len(replicates)) for task in ours)]
    )


def main():
    print("| (n, m, q, r), noise | Baseline | Ours | Ratio | Target | Spectra | Random numbers |")
    print("|---|---|---|---|---|---|---|")
    for s, target in CASES:
        baseline, ours, spectra, numbers = measure(s)
        print(
            f"| ({s.n}, {s.m}, {s.q}, {s.r}), {s.noise} | {baseline:,.0f} µs | {ours:.3g} µs | "
            f"{baseline / ours:.1f}× | {target}× | {spectra:.3g} µs | {numbers:.2g} µs |"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
