"""Rows that sum up those above them. The label raises the suspicion, and arithmetic settles it."""

import re

import numpy as np
import polars as pl

from kstarnn._columns.kinds import NUMBER, ColumnSpec
from kstarnn._columns.messages import count
from kstarnn._columns.parsing.numbers import read_numbers
from kstarnn._tables.sample import RawRow, Sample
from kstarnn._tables.sections import describe, raw_rows
from kstarnn._tables.table import Request

_WORDS = (
    "(?:sub-? ?|grand |sous-)?total[es]?|totaal|sum|(?:zwischen|gesamt)?summe|(?:ins)?gesamt|somme"
    "|summa|suma|итого|всего|合計|合计|小計|小计|总计|overall|average|avg|mean|median"
    "|mittelwert|durchschnitt|moyenne|promedio|平均"
)
_LABEL = rf"(?i)^\W{{0,2}}(?:{_WORDS})\b.{{0,40}}$|^.{{0,40}}\b(?:{_WORDS})\W{{0,2}}$"
_BARE_LABEL = re.compile(rf"(?i)(?:{_WORDS})\W*")
_SUM = "tot|sum|gesamt|somme"
# These are also names, so they count only next to a row that is proved to be a summary.
_STATISTIC = re.compile(
    r"(?i)(min(imum)?|max(imum)?|count|n|range|sd|(st(an)?d(ard)?|st)\W*(dev\w*)?)\W*"
)
# The label is in one of the first columns, and a few numbers are proof enough.
_LABEL_COLUMNS, _CHECKED_COLUMNS, _EARLIER_TOTALS = 3, 12, 200


class Totals:
    """Drops the totals, subtotals and averages of one table. Call `finish` for the note."""

    def __init__(self, sample: Sample, first_column: int, request: Request) -> None:
        self._request, self._numeric = request, sorted(sample.numeric)
        self._label_columns = range(first_column, first_column + _LABEL_COLUMNS)
        self._dropped: list[RawRow] = []
        self._count = 0
        # Labels that rows of data have too: Total is also a brand of fuel.
        self._ordinary = set(request.options.literal or ())
        # Only the batch before is kept, so a total of more rows than that cannot be checked.
        self._before: pl.DataFrame | None = None
        self._has_all = True
        self._total_lines: list[int] = []

    def without(self, records: pl.DataFrame, is_last: bool) -> pl.DataFrame:
        suspects = self._suspects(records, is_last)
        found = self._judge(records, suspects, is_last) if suspects else []
        if found:
            records = records.filter(~pl.col("line").is_in([row.line for row in found]))
            self._count, self._dropped = self._count + len(found), (self._dropped + found)[:1]
        self._has_all, self._before = self._before is None, records
        return records

    def finish(self) -> None:
        for first in self._dropped:
            label = self._label(first)
            advice = f" If it is data, use --literal {label!r}." if label else ""
            self._request.note(
                f"Skipped {count(self._count, 'line')} of totals or averages, from "
                f"{describe(first)}.{advice}"
            )

    def _suspects(self, records: pl.DataFrame, is_last: bool) -> list[RawRow]:
        cells = [pl.col("cells").list.get(at, null_on_oob=True) for at in self._label_columns]
        labeled = pl.any_horizontal(
            cell.str.contains(_LABEL) & ~cell.is_in(list(self._ordinary)) for cell in cells
        )
        suspects = raw_rows(records.filter(labeled))
        if is_last and len(records) > 3:
            above, last = raw_rows(records.tail(2))
            if len(last.numeric) == len(last.filled) < len(above.filled):
                suspects.append(last)  # Sums often have no label.
        return suspects

    def _label(self, row: RawRow) -> str:
        cells = row.cells[self._label_columns.start : self._label_columns.stop]
        return next((cell for cell in cells if re.search(_LABEL, cell)), "")

    def _judge(self, records: pl.DataFrame, suspects: list[RawRow], is_last: bool) -> list[RawRow]:
        window = records if self._before is None else pl.concat([self._before, records])
        ledger, lines = (
            _Ledger(window, self._numeric[-_CHECKED_COLUMNS:]),
            window["line"].to_numpy(),
        )
        starts = np.searchsorted(lines, self._total_lines).tolist()
        found: dict[int, RawRow] = {}
        for row in suspects:
            at, label = int(np.searchsorted(lines, row.line)), self._label(row)
            if label in self._ordinary:
                continue
            closes = is_last and at == len(window) - 1 and _BARE_LABEL.fullmatch(label)
            if ledger.sums_up(at, [0, *starts[-_EARLIER_TOTALS:]], label) or (
                closes and self._is_unchecked_total(row, ledger, at)
            ):
                found[at] = row
                ledger.leave_out(at)
                starts.append(at)
            elif label and not (found or self._count):
                self._ordinary.add(label)
        self._total_lines = [row.line for row in found.values()][-_EARLIER_TOTALS:]
        return sorted([*found.values(), *_statistics(window, found)], key=lambda row: row.line)

    def _is_unchecked_total(self, row: RawRow, ledger: "_Ledger", at: int) -> bool:
        """Judge a last row called Total that does not add up, or has too many rows above."""
        if at < 2:
            return False
        others = set(row.filled) - {row.cells[column] for column in row.numeric}
        if ledger.is_blank(at) and len(others) == 1 and self._numeric:
            return True
        if (self._count or not self._has_all) and (ledger.outweighs(at) or len(others) == 1):
            return True
        if ledger.outweighs(at) and re.search(_SUM, self._label(row).lower()):
            self._request.note(
                f"Kept {describe(row)} as data, since it is not the sum of the rows above. "
                "If it is a total, delete it."
            )
        return False


def _statistics(window: pl.DataFrame, found: dict[int, RawRow]) -> list[RawRow]:
    """Return the rows such as Min and Max that close the table together with a proved summary."""
    start, rows = max(0, len(window) - 10), list[RawRow]()
    for at, row in reversed(list(enumerate(raw_rows(window.slice(start)), start))):
        if at not in found and not _STATISTIC.fullmatch(row.filled[0]):
            return rows if max(found, default=-1) > at else []
        rows += [] if at in found else [row]
    return []


class _Ledger:
    """The numbers of some records under both decimal marks, with running sums."""

    def __init__(self, records: pl.DataFrame, columns: list[int]) -> None:
        self._values = np.empty((len(records), 2, len(columns)))
        for place, at in enumerate(columns):
            cells = records["cells"].list.get(at, null_on_oob=True)
            found = read_numbers(cells, ColumnSpec("", NUMBER))
            both = found.select(pl.coalesce("point", "comma"), pl.coalesce("comma", "point"))
            self._values[:, :, place] = both.to_numpy()
        self._left_out = np.zeros(len(records), bool)
        # The sums and the counts of the rows before each, filled in as far as `_reached`.
        self._running = np.zeros((len(records) + 1, 2, *self._values.shape[1:]))
        self._reached = 0

    def leave_out(self, at: int) -> None:
        self._values[at], self._left_out[at] = np.nan, True

    def is_blank(self, at: int) -> bool:
        return bool(np.isnan(self._values[at]).all())

    def _above(self, at: int, starts: list[int]) -> tuple[np.ndarray, np.ndarray]:
        new = self._values[self._reached : at]
        steps = np.stack([np.nan_to_num(new), ~np.isnan(new)], axis=1).cumsum(axis=0)
        self._running[self._reached + 1 : at + 1] = self._running[self._reached] + steps
        self._reached = at
        sums, counts = (self._running[at] - self._running[starts]).swapaxes(0, 1)
        return sums, counts

    def sums_up(self, at: int, starts: list[int], label: str) -> bool:
        """Are most of the row's numbers the sums or the means of the rows since some start?"""
        own, (sums, counts) = self._values[at], self._above(at, starts)
        said = label.lower()
        guesses = [sums]
        if "median" in said and at:
            guesses = [np.ma.median(np.ma.masked_invalid(self._values[:at]), axis=0).filled(np.nan)]
        elif label:
            guesses.append(sums / counts.clip(1))
        # One row is its own sum, which proves something only of a label such as "North Total".
        fewest = 3 if not label else 2 if _BARE_LABEL.fullmatch(label) and len(starts) == 1 else 1
        hits = [_are_close(own, guess) & (counts >= fewest) & (own != 0) for guess in guesses]
        is_sum = re.search(_SUM, said) or not label
        most = 2 * np.any(hits, axis=0).sum(axis=-1) >= (np.abs(own) > 0).sum(axis=-1).clip(1) * (
            1 if label else 2
        )
        return bool((most & (hits[0].any(axis=-1) | (not is_sum))).any())

    def outweighs(self, at: int) -> bool:
        sums, counts = self._above(at, [0])
        return bool(((self._values[at] >= 0.9 * sums) & (sums > 0) & (counts > 2)).any())


def _are_close(shown: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Allow for a summary that is rounded, as its last digit shows, or sums rounded numbers."""
    step = np.select(
        [np.abs(shown * 10**d - np.round(shown * 10**d)) < 1e-6 for d in (0, 1)], [1, 0.1], 0.01
    )
    return np.abs(shown - exact) <= np.maximum(0.501 * step, 1e-3 * np.abs(shown))
