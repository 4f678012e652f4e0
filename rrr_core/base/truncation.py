"""The error of a least-squares estimate cut to each possible rank."""

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.design import squares


def errors_by_rank(estimate: Floats, target: Floats, right: Floats) -> Floats:
    """‖estimate·V_k V_kᵀ − target‖² for every k, where ``right`` holds Vᵀ for each replicate.

    Only sums of squares are added, so a strong signal does not cancel the error away.
    """
    vectors = right.transpose(0, 2, 1)
    rotated = target @ vectors
    if_kept = (((estimate - target) @ vectors) ** 2).sum(axis=1)
    if_dropped = (rotated**2).sum(axis=1)
    errors = np.repeat(squares(target - rotated @ right)[:, None], right.shape[1] + 1, axis=1)
    errors[:, 1:] += if_kept.cumsum(axis=1)
    errors[:, :-1] += if_dropped[:, ::-1].cumsum(axis=1)[:, ::-1]
    return errors
