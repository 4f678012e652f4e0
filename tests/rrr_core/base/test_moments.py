import numpy as np
import pytest

from rrr_core.base.moments import gaussian_moments


@pytest.mark.parametrize(
    ("q", "m", "known"),
    [(20, 30, {1: 88.5, 10: 24.76, 20: 1.627}), (50, 30, {1: 145.4, 15: 41.43, 30: 3.409})],
)
def test_known_values(q, m, known):
    for j, value in known.items():
        assert gaussian_moments(q, m).d2[j - 1] == pytest.approx(
            value, rel=0.002 if j == 1 else 0.01
        )


def test_exact_small_cases():
    assert gaussian_moments(1, 7).d2[0] == pytest.approx(7)
    assert gaussian_moments(1, 1).d[0] == pytest.approx(np.sqrt(2 / np.pi), rel=0.002)
    assert gaussian_moments(2, 2).d2[0] == pytest.approx(2 + np.pi / 2, rel=0.002)


def test_against_dense_matrices():
    d = np.linalg.svd(np.random.default_rng(0).standard_normal((60_000, 5, 8)), compute_uv=False)
    moments = gaussian_moments(5, 8)
    assert moments.d == pytest.approx(d.mean(axis=0), rel=0.005)
    assert moments.ky_fan == pytest.approx(np.sqrt((d**2).cumsum(axis=1)).mean(axis=0), rel=0.002)


def test_a_large_matrix_against_the_tracy_widom_mean():
    edge = 2 * np.sqrt(999.5)
    expected = edge**2 - 1.2065 * edge * (2 / np.sqrt(999.5)) ** (1 / 3)
    assert gaussian_moments(1000, 1000).d2[0] == pytest.approx(expected, rel=0.002)
