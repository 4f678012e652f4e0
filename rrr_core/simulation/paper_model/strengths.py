"""Prescribed ratios of the singular values of XA, found by name."""

import re

import numpy as np

from rrr_core.base.arrays import Floats

_NUMBER = r"\d{1,9}(?:\.\d*)?|\.\d+"


def standard_strengths(written: str) -> str:
    text = written.strip().lower().replace(" ", "")
    if text in ("random", "equal"):
        return text
    if (match := re.fullmatch(rf"(geometric|linear)({_NUMBER})", text)) and float(match[2]) >= 1:
        return f"{match[1]}{float(match[2]):.12g}"
    if re.fullmatch(rf"({_NUMBER})(:({_NUMBER}))+", text):
        ratios = sorted(map(float, text.split(":")), reverse=True)
        if ratios[-1] > 0:
            return ":".join(f"{ratio:.12g}" for ratio in ratios)
    raise ValueError(
        f"cannot read '{written}'. Write random, equal, geometric4 or linear4 (for d_1/d_r = 4), "
        "or a positive ratio for each factor, as in 4:2:1."
    )


def relative_strengths(name: str, r: int) -> Floats:
    """Largest first, for any standard name but ``random``."""
    if match := re.fullmatch(r"(geometric|linear)(.+)", name):
        space = np.geomspace if match[1] == "geometric" else np.linspace
        return space(float(match[2]), 1, r)
    return np.ones(r) if name == "equal" else np.array(name.split(":"), float)
