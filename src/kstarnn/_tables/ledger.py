"""The arithmetic that tells a total from a row of data."""

from typing import NamedTuple

import numpy as np
import polars as pl

from kstarnn._columns.kinds import NUMBER, ColumnSpec
from kstarnn._columns.parsing.numbers import read_numbers


class Claim(NamedTuple):
    """What a row says it is, and over how many rows and columns that must hold as proof."""

    kind: str
    is_labeled: bool
    rows: int
    columns: int


class Ledger:
    """The numbers of some records under both decimal marks, with running sums."""

    def __init__(self, records: pl.DataFrame, columns: list[int]) -> None:
        self._values = np.empty((len(records), 2, len(columns)))
        for place, at in enumerate(columns):
            cells = records["cells"].list.get(at, null_on_oob=True)
            found = read_numbers(cells, ColumnSpec("", NUMBER))
            both = found.select(pl.coalesce("point", "comma"), pl.coalesce("comma", "point"))
            self._values[:, :, place] = both.to_numpy()
        # The sums and the counts of the rows before each, filled in as far as `_reached`.
        self._running = np.zeros((len(records) + 1, 2, *self._values.shape[1:]))
        self._reached = 0

    def leave_out(self, at: int) -> None:
        self._values[at] = np.nan

    def is_blank(self, at: int) -> bool:
        return bool(np.isnan(self._values[at]).all())

    def _above(self, at: int, starts: list[int]) -> tuple[np.ndarray, np.ndarray]:
        new = self._values[self._reached : at]
        steps = np.stack([np.nan_to_num(new), ~np.isnan(new)], axis=1).cumsum(axis=0)
        self._running[self._reached + 1 : at + 1] = self._running[self._reached] + steps
        self._reached = at
        sums, counts = (self._running[at] - self._running[starts]).swapaxes(0, 1)
        return sums, counts

    def sums_up(self, at: int, starts: list[int], claim: Claim) -> bool:
        """Are the row's numbers the sums or the means of the rows since some start?"""
        own, (sums, counts) = self._values[at], self._above(at, starts)
        guesses = [sums, sums / counts.clip(1)] if claim.is_labeled else [sums]
        if claim.kind == "median" and at:
            guesses = [np.ma.median(np.ma.masked_invalid(self._values[:at]), axis=0).filled(np.nan)]
        hits = [_are_close(own, guess) & (counts >= claim.rows) & (own != 0) for guess in guesses]
        # A labeled row may also hold ratios, and a row of sums may hold a few means.
        needed = (np.abs(own) > 0).sum(axis=-1) / (2 if claim.is_labeled else 1)
        enough = np.any(hits, axis=0).sum(axis=-1) >= np.maximum(needed, claim.columns)
        return bool((enough & (hits[0].any(axis=-1) | (claim.kind == "mean"))).any())

    def opens_with_sum(self) -> bool:
        """Is the first row the sum of all below it, as official statistics have it?"""
        own, rest = self._values[0], self._values[1:]
        hits = (_are_close(own, np.nansum(rest, axis=0)) & (own != 0)).sum(axis=-1)
        return len(rest) > 2 and bool((2 * hits >= (np.abs(own) > 0).sum(axis=-1).clip(1)).any())

    def outweighs(self, at: int) -> bool:
        sums, counts = self._above(at, [0])
        return bool(((self._values[at] >= 0.9 * sums) & (sums > 0) & (counts > 2)).any())


def _are_close(shown: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Allow for a summary that is rounded, as its last digit shows, or sums rounded numbers."""
    step = np.select(
        [np.abs(shown * 10**d - np.round(shown * 10**d)) < 1e-6 for d in (0, 1)], [1, 0.1], 0.01
    )
    return np.abs(shown - exact) <= np.maximum(0.501 * step, 1e-3 * np.abs(shown))
