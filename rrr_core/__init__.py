"""Rank selection in reduced-rank regression, Y = XA + E: arrays in, arrays out.

The names in ``__all__`` are the public interface. Submodules are internal.
"""

from rrr_core.errors import NotApplicable
from rrr_core.select import RankSelection, select_rank
from rrr_core.spectra import Spectra

__all__ = ["NotApplicable", "RankSelection", "Spectra", "select_rank"]
