"""Random regression problems that favour the awkward corners."""

import numpy as np
from hypothesis import strategies as st

from pipeline.readers import Reading, read_table
from rrr_core.simulation.paper_model.noise import noise_law
from rrr_core.simulation.paper_model.samplers import SAMPLERS
from rrr_core.simulation.paper_model.setting import Setting
from rrr_core.simulation.paper_model.truth import make_truth


def make_data(n, m, q, r, strength, seed=0, extra_columns=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, q))
    signal = x @ rng.standard_normal((q, r)) @ rng.standard_normal((r, m))
    x = np.hstack([x, x @ rng.standard_normal((q, extra_columns))])
    scale = strength / np.sqrt(np.mean(signal**2)) if r else 0.0
    return scale * signal + rng.standard_normal((n, m)), x


@st.composite
def problems(draw, strengths=(0.1, 0.5, 1, 3, 30, 1e10)):
    n = draw(st.sampled_from([1, 2, 5, 9, 17, 30, 60]))
    m = draw(st.sampled_from([1, 2, 3, 8, 15, 40]))
    q = draw(st.one_of(st.just(n), st.just(1), st.integers(1, n), st.integers(1, max(n // 3, 1))))
    r = draw(st.one_of(st.just(min(q, m)), st.integers(0, min(q, m))))
    strength = draw(st.sampled_from(strengths))
    return make_data(n, m, q, r, strength, draw(st.integers(0, 999)), draw(st.sampled_from([0, 3])))


def sample(sampler, replicates, seed=1, **parameters):
    """A batch and its truth. ``replicates`` is a count or a range."""
    parameters.setdefault("p", parameters["q"])
    setting = Setting(**parameters)
    law = noise_law(setting.noise)
    truth = make_truth(setting, seed, noise=law)
    replicates = range(replicates) if isinstance(replicates, int) else replicates
    return SAMPLERS[sampler](truth, law, seed, replicates), truth


def read_public(folder, name):
    return [read_table(folder / f"{name}_{part}.csv", Reading()).values for part in "yx"]


def shuffled(y, seed):
    return y[np.random.default_rng(seed).permutation(len(y))]
