"""Data whose rows mislead. Each function takes a random generator, and gives (y, x, rank)."""

import numpy as np
from scipy.signal import lfilter


def white(rng, n, width):
    return rng.normal(size=(n, width))


def walks(rng, n, width):
    return white(rng, n, width).cumsum(axis=0)


def autoregressions(rng, n, rhos):
    series = [lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n + 200)) for rho in rhos]
    return np.transpose(series)[200:]


def planted(rng, noise, x, rank, size):
    left, right = (np.linalg.qr(white(rng, a.shape[1], rank))[0] for a in (x, noise))
    return noise + size * x @ left @ right.T, x, rank


def mixed_persistence(rng, n=150, m=6, p=4):
    return np.c_[walks(rng, n, m // 3), white(rng, n, m - m // 3)], walks(rng, n, p), 0


def noisy_walks(rng, n=200, m=6, p=4, noise=3):
    y, x = (walks(rng, n, width) + noise * white(rng, n, width) for width in (m, p))
    return y, x, 0


def vector_autoregression(rng, n=200, m=6, rank=6):
    basis = np.linalg.qr(white(rng, m, rank))[0]
    series = white(rng, n + 100, m)
    for row in range(1, len(series)):
        series[row] += 0.6 * series[row - 1] @ basis @ basis.T
    return series[100:], series[99:-1], rank


def steps_on_levels(rng, n=200, m=4, momentum=0.0):
    levels = autoregressions(rng, n + 1, [momentum] * m).cumsum(axis=0)
    return np.diff(levels, axis=0), levels[:-1], 0


def shared_volatility(rng, n=200, m=6, p=4):
    size = np.exp(0.8 * autoregressions(rng, n, [0.97]))
    return size * white(rng, n, m), size * white(rng, n, p), 0


def shared_season(rng, n=144, period=12):
    y, x = (white(rng, period, k)[np.arange(n) % period] + white(rng, n, k) for k in (6, 4))
    return y, x, 0


def with_a_wrong_unit(y, x, factor, row=7):
    factors = np.where(np.arange(len(y)) == row, factor, 1)[:, None]
    return y * factors, x * factors, 0


def twice_over(rng, n=40, m=6, p=5):
    order = rng.permutation(2 * n) % n
    return white(rng, n, m)[order], white(rng, n, p)[order], 0


def shared_heavy_scale(rng, n=100, m=8, p=5):
    size = np.sqrt(3 / rng.chisquare(3, (n, 1)))
    return planted(rng, size * white(rng, n, m), size * white(rng, n, p), 1, 2)


def noisy_small_group(rng, m=6):
    group = np.repeat([0, 1, 2], [5, 20, 50])
    return white(rng, 75, m) * np.where(group, 1, 3)[:, None], np.eye(3)[group], 0


def interleaved_subjects(rng, p=12, m=6, subjects=20, each=10, share=0.7):
    n = subjects * each
    subject = rng.permutation(n) % subjects
    y, x = (
        np.sqrt(share) * white(rng, subjects, k)[subject] + np.sqrt(1 - share) * white(rng, n, k)
        for k in (m, p)
    )
    return y, x, 0


def loud_factor(rng, n=200, m=10, p=5):
    """Also the true loading."""
    x, loading = white(rng, n, p), np.linalg.qr(white(rng, m, 1))[0][:, 0]
    noise = white(rng, n, m) + 3 * white(rng, n, 1) * white(rng, 1, m)
    return noise + 0.9 * np.outer(x[:, 0], loading), x, loading


def with_gaps(rng, a, share=0.1):
    return np.where(rng.random(a.shape) < share, np.nan, a)
