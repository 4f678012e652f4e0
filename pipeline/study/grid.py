"""Expand a study's grid into a table of settings."""

from typing import Any

import pandas as pd

from pipeline.study.blocks import Block
from pipeline.study.definition import MAX_REPLICATES, Study
from pipeline.study.expansion import Expansion
from pipeline.study.paper_grid import PaperExpansion, check_noise_laws


def expand(study: Study) -> pd.DataFrame:
    """One row for each distinct setting. Whichever of b0 and snr was not given is NaN."""
    tables = [block_table(study, block) for block in study.blocks]
    grid = pd.concat(tables).drop_duplicates(ignore_index=True)
    if len(grid) * study.replicates > MAX_REPLICATES:
        raise study.document.error(
            ("replicates",),
            f"{len(grid):,} settings × {study.replicates:,} replicates is over the limit of "
            f"{MAX_REPLICATES:,} in all. Use fewer, or split the study.",
        )
    if not study.generator:
        check_noise_laws(study, grid)
    return grid


def block_table(study: Study, block: Block, listed: pd.DataFrame | None = None) -> pd.DataFrame:
    """A block's settings, or those that follow from given combinations of its listed keys."""
    return _expansion(study, block, listed).table()


def listed_values(study: Study, block: Block) -> pd.DataFrame:
    """The combinations of a block's listed and tied keys that its condition leaves."""
    expansion = _expansion(study, block, None)
    expansion.table()
    return pd.DataFrame({key: expansion.columns[key] for key in [*block.values, *block.ties]})


def as_parameters(grid: pd.DataFrame) -> list[dict[str, Any]]:
    """Each setting as plain values, with None for a NaN."""
    columns = [[None if value != value else value for value in grid[k].tolist()] for k in grid]
    return [dict(zip(grid.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def _expansion(study: Study, block: Block, listed: pd.DataFrame | None) -> Expansion:
    return (Expansion if study.generator else PaperExpansion)(study, block, listed)
