"""Divide a study among independent runs."""

import re
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.store.catalog.contents import Share


class Shard(NamedTuple):
    """Share ``number`` of ``total``, counted from 1.

    The division never depends on an estimate of cost, which could differ between machines.
    """

    number: int
    total: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"--shard should be I/N, with I from 1 to N as in 3/10, not '{text}'.")
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def of_replicates(self, settings: int, replicates: int) -> tuple[np.ndarray, Share]:
        """A stretch of every setting's replicates: where each stops, and the share.

        All shards then cost the same, however much the settings differ.
        """
        self._check_at_most(settings * replicates, "replicates in all")
        # Stretches differ in length by one, so they are dealt in rotation.
        places = (self.number - 1 + np.arange(settings)) % self.total
        first, stop = ((places + end) * replicates // self.total for end in (0, 1))
        return stop, Share(first, np.full(settings, replicates))

    def of_settings(self, settings: int, replicates: int) -> tuple[np.ndarray, Share]:
        """Whole settings, for a precision rule, which must see all of a setting's replicates."""
        self._check_at_most(settings, "settings, which a precision rule cannot divide")
        rows = np.arange(settings)
        # Each round of dealing starts one shard on, so that none keeps getting one value of a key.
        owned = (rows + rows // self.total) % self.total == self.number - 1
        return owned * replicates, Share(0 * rows, np.full(settings, replicates))

    def _check_at_most(self, limit: int, what: str) -> None:
        if self.total > limit:
            raise InputError(f"the study has only {limit:,} {what}. Use fewer shards.")
