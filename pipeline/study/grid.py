"""Expand a study's grid into a table of settings."""

import numpy as np
import pandas as pd

from pipeline.study.blocks import Block
from pipeline.study.definition import MAX_REPLICATES, Study
from pipeline.study.expansion import Expansion
from pipeline.study.paper_grid import PaperExpansion, check_noise_laws
from rrr_core.simulation.paper_model.model import PaperModel


def expand(study: Study) -> pd.DataFrame:
    """One row for each distinct setting. Whichever of b0 and snr was not given is NaN."""
    return expand_by_block(study)[0]


def expand_by_block(study: Study) -> tuple[pd.DataFrame, list[int]]:
    """With the number of settings that each block adds."""
    tables = [block_table(study, block) for block in study.blocks]
    grid = pd.concat(tables, keys=range(len(tables))).drop_duplicates()
    sizes = np.bincount(grid.index.get_level_values(0)).tolist()
    grid = grid.reset_index(drop=True)
    if len(grid) * study.replicates > MAX_REPLICATES:
        raise study.document.error(
            ("replicates",),
            f"{len(grid):,} settings × {study.replicates:,} replicates is over the limit of "
            f"{MAX_REPLICATES:,} in all. Use fewer, or split the study.",
        )
    if isinstance(study.generator, PaperModel):
        check_noise_laws(study, study.generator, grid)
    return grid, sizes


def block_table(study: Study, block: Block, listed: pd.DataFrame | None = None) -> pd.DataFrame:
    """A block's settings, or those that follow from given combinations of its listed keys."""
    return _expansion(study, block, listed).table()


def listed_values(study: Study, block: Block) -> pd.DataFrame:
    """The combinations of a block's listed and tied keys that its condition leaves."""
    expansion = _expansion(study, block, None)
    expansion.table()
    return pd.DataFrame({key: expansion.columns[key] for key in [*block.values, *block.ties]})


def _expansion(study: Study, block: Block, listed: pd.DataFrame | None) -> Expansion:
    return (PaperExpansion if isinstance(study.generator, PaperModel) else Expansion)(
        study, block, listed
    )
