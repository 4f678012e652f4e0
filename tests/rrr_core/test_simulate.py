import numpy as np
import pytest

from rrr_core.selectors import make_selector
from rrr_core.selectors.choice import Choice
from rrr_core.selectors.method import Method, Selector
from rrr_core.simulation.evaluation import Status, evaluate
from rrr_core.simulation.metrics import EXTRAS
from tests.support.naive import Problem, truncate
from tests.support.problems import sample


@pytest.mark.parametrize("sampler", ["spectral", "full"])
@pytest.mark.parametrize(("m", "b0"), [(5, 0.3), (14, 0.2), (14, 1e6)])
def test_extras_equal_their_definitions(sampler, m, b0):
    batch, truth = sample(sampler, 6, n=40, m=m, q=8, r=3, b0=b0, sigma=1.5)
    values = evaluate(batch, truth, [make_selector("BSW-1")], list(EXTRAS)).values
    x, a = truth.design.x, truth.coefficients
    for i, y in enumerate(batch.y):
        naive, noise = Problem(y, x), Problem(y - x @ a, x)
        fit = truncate(naive.py, values["selected_rank"][0, i])
        estimate = np.linalg.lstsq(x, fit, rcond=None)[0]
        assert values["fit_error"][0, i] == pytest.approx(np.sqrt(np.mean((fit - x @ a) ** 2)))
        assert values["coef_error"][0, i] == pytest.approx(np.sqrt(np.mean((estimate - a) ** 2)))
        assert values["noise_spectrum"][:, i] == pytest.approx(noise.d / 1.5)
        assert values["noise_norm"][i] == pytest.approx(noise.d[0])
        assert values["noise_variance"][i] == pytest.approx(np.mean(noise.y**2))
        assert values["spectrum"][:, i] == pytest.approx(naive.d)
        largest = values["largest_lambda"][i]
        assert naive.argmin(largest * (1 - 1e-9)) == 3 > naive.argmin(largest * (1 + 1e-9))
        threshold = np.sqrt(largest * naive.rss(3) / (40 * m - 3 * largest))
        assert values["largest_threshold"][i] == pytest.approx(threshold)


def test_a_failure_marks_only_its_own_cells():
    batch, truth = sample("spectral", range(10, 40), n=10, m=4, q=10, r=1, b0=1.0)
    limit = np.median(batch.spectra.d2[:, 0])

    def fragile(spectra):
        if (spectra.d2[:, 0] > limit).any():
            raise ArithmeticError("too large")
        return Choice(np.ones(len(spectra), dtype=int))

    selectors = [Selector("F", Method("F", fragile), {}), *map(make_selector, ["STRS", "BSW-1"])]
    outcome = evaluate(batch, truth, selectors)
    failed = batch.spectra.d2[:, 0] > limit
    status = outcome.values["status"]
    assert list(status[0]) == list(np.where(failed, Status.FAILED, Status.DONE))
    assert (set(status[1]), set(status[2])) == ({Status.DONE}, {Status.NOT_APPLICABLE})
    assert outcome.errors["F"][0] == 10 + failed.argmax()
    assert "ArithmeticError: too large" in outcome.errors["F"][1]
