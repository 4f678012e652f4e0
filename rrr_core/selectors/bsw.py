"""The rank selection criterion of Bunea, She and Wegkamp (2011)."""

import numpy as np

from rrr_core.base.exceptions import NotApplicable
from rrr_core.base.moments import gaussian_moments
from rrr_core.base.spectra import Spectra
from rrr_core.selectors.choice import Choice


def bsw(spectra: Spectra, *, C: float, bound: bool = False) -> Choice:
    """Count the d_k² ≥ C·S_1·σ̃², or ≥ C·(m + q)·σ̃² with ``bound``."""
    n, m, q = spectra.n, spectra.m, spectra.q
    if n == q:
        raise NotApplicable("it estimates the noise from Y − PY, which is zero when n = q")
    level = m + q if bound else gaussian_moments(q, m).d2[0]
    threshold = spectra.residual * (C * level / ((n - q) * m))
    # Without noise the threshold is 0, and zero singular values must not count.
    above = np.maximum(threshold, np.finfo(float).tiny) <= spectra.d2.T
    return Choice(above.sum(axis=0, dtype=np.int32))
