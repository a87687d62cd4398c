"""Rows that sum up those above them. The label raises the suspicion, and arithmetic settles it."""

import re
from collections import Counter

import numpy as np
import polars as pl

from kstarnn._columns.cells import NO_NUMBER
from kstarnn._columns.messages import count
from kstarnn._tables.ledger import Claim, Ledger
from kstarnn._tables.sample import RawRow, Sample
from kstarnn._tables.sections import describe, raw_rows
from kstarnn._tables.table import Request

_SUM = (
    "(?:sub-? ?|grand |sous-)?total(?:es|[eist])?|totaal|sum|(?:zwischen|gesamt)?summe|somme"
    "|(?:ins)?gesamt|summa|suma|razem|ogółem|celkem|yhteensä|összesen|toplam|итого|всего"
    "|合計|合计|小計|小计|总计|総計|합계"
)
_MEAN = "overall|averages?|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio|平均"
_WORDS = f"{_SUM}|{_MEAN}|all"
_LABEL = rf"(?i)^\W{{0,2}}(?:{_WORDS})\b.{{0,40}}$|^.{{0,40}}\b(?:{_WORDS})\W{{0,2}}$"
_BARE_LABEL = re.compile(rf"(?i)(?:{_WORDS})\W*")
# A label is looked for in the first few columns of text, and a few numbers are proof enough.
_LABEL_COLUMNS, _CHECKED_COLUMNS, _EARLIER_TOTALS = 5, 12, 200
# A label whose rows fail to add up this much more often than they do is a value in the data.
_FAILURES = 3
# After so many suspects in vain, as in free text, only the last row is still checked.
_PATIENCE = 100


class Totals:
    """Drops the totals, subtotals and averages of one table. Call `finish` for the note."""

    def __init__(self, sample: Sample, first_column: int, request: Request) -> None:
        self._request, self._numeric = request, sorted(sample.numeric)
        self._texts = [at for at in range(first_column, sample.length) if at not in sample.numeric]
        # Under row numbers or years, the label stands in a column of numbers.
        self._label_columns = sorted({first_column, *self._texts[:_LABEL_COLUMNS]})
        self._dropped: list[RawRow] = []
        self._count = self._cleared = 0
        # Labels that rows of data have too: Total is also a brand of fuel.
        self._ordinary = set(request.options.literal or ())
        # Only the batch before is kept, so a total of more rows than that cannot be checked.
        self._before: pl.DataFrame | None = None
        self._has_all = True
        self._total_lines: list[int] = []

    def without(self, records: pl.DataFrame, is_last: bool) -> pl.DataFrame:
        searched = records if self._cleared < _PATIENCE else records.tail(2 * is_last)
        suspects = self._suspects(searched, is_last) if len(searched) else []
        found = self._judge(records, suspects, is_last) if suspects else []
        if found:
            records = records.filter(~pl.col("line").is_in([row.line for row in found]))
            self._count, self._dropped = self._count + len(found), (self._dropped + found)[:1]
        self._has_all, self._before = self._before is None, records
        return records

    def finish(self) -> None:
        for first in self._dropped:
            label = self._label(first)
            advice = f"use --literal {label!r}" if label else "fill in its blank cells"
            self._request.note(
                f"Skipped {count(self._count, 'line')} of totals or averages, from "
                f"{describe(first)}. If it is data, {advice}."
            )

    def _suspects(self, records: pl.DataFrame, is_last: bool) -> list[RawRow]:
        columns = [records["cells"].list.get(at, null_on_oob=True) for at in self._label_columns]
        suspect = pl.repeat(False, len(records), eager=True)
        for cells in columns:
            words = cells.filter(cells.str.contains(r"[^-./:\d]")).unique()
            if labels := set(words.filter(words.str.contains(_LABEL))) - self._ordinary:
                suspect |= cells.is_in(list(labels))
        # Sums often have no label. Subtotals of that kind are looked for in short tables only.
        if is_last and self._before is None and self._texts:
            suspect |= pl.select(pl.all_horizontal(cells == "" for cells in columns)).to_series()
        if is_last and len(records) > 1:
            above, last = raw_rows(records.tail(2))
            if len(last.numeric) == len(last.filled) < len(above.filled):
                suspect |= records["line"] == last.line
        return raw_rows(records.filter(suspect))

    def _label(self, row: RawRow) -> str:
        cells = (row.cells[at] for at in self._label_columns if at < len(row.cells))
        return next((cell for cell in cells if re.search(_LABEL, cell)), "")

    def _claim(self, row: RawRow, above: RawRow, is_first: bool) -> Claim:
        said = self._label(row).lower()
        kind = "median" if "median" in said else "mean" if re.search(_MEAN, said) else "sum"
        # One row is its own sum, which proves something only of a label such as "North Total".
        rows = 2 if not said or (is_first and _BARE_LABEL.fullmatch(said)) else 1
        # Beside its label a total has no text but its group's, so a name calls for more proof.
        is_named = any(
            cell not in NO_NUMBER and not re.search(_LABEL, cell) and [cell] != above.cells[at:][:1]
            for at, cell in enumerate(row.cells)
            if at in self._texts
        )
        return Claim(kind, bool(said), rows, 1 + is_named)

    def _judge(self, records: pl.DataFrame, suspects: list[RawRow], is_last: bool) -> list[RawRow]:
        window = records if self._before is None else pl.concat([self._before, records])
        ledger, lines = (
            Ledger(window, self._numeric[-_CHECKED_COLUMNS:]),
            window["line"].to_numpy(),
        )
        starts = np.searchsorted(lines, self._total_lines).tolist()
        is_whole = is_last and self._before is None
        found: dict[int, RawRow] = {}
        lead: Counter[str] = Counter()
        for row in suspects:
            at, label = int(np.searchsorted(lines, row.line)), self._label(row)
            in_vain = self._cleared >= _PATIENCE and not (is_last and row is suspects[-1])
            if in_vain or label in self._ordinary or lead[label] <= -_FAILURES:
                continue
            above = RawRow(*window.row(max(at - 1, 0)))
            claim = self._claim(row, above, is_first=not starts)
            closes = is_last and at == len(window) - 1 and _BARE_LABEL.fullmatch(label)
            if (
                ledger.sums_up(at, [0, *starts[-_EARLIER_TOTALS:]], claim)
                or (closes and self._is_unchecked_total(row, above, ledger, at))
                or (at == 0 and label and is_whole and ledger.opens_with_sum())
            ):
                found[at] = row
                ledger.leave_out(at)
                starts.append(at)
            lead[label] += 1 if at in found else -1
            self._cleared = 0 if at in found else self._cleared + 1
        # Among many rows with one label, a few add up by chance.
        found = {at: row for at, row in found.items() if lead[self._label(row)] > 0}
        self._ordinary |= {label for label in lead if label and lead[label] <= -_FAILURES}
        self._total_lines = [row.line for row in found.values()][-_EARLIER_TOTALS:]
        return sorted([*found.values(), *_statistics(window, found)], key=lambda row: row.line)

    def _is_unchecked_total(self, row: RawRow, above: RawRow, ledger: Ledger, at: int) -> bool:
        """Judge a last row called Total that does not add up, or has too many rows above."""
        if at < 2:
            return False
        alone = len(set(row.filled) - {row.cells[column] for column in row.numeric}) == 1
        if alone and self._numeric and (ledger.is_blank(at) or row.follows_gap(above)):
            return True
        is_sum = re.search(_SUM, self._label(row).lower())
        outweighs = is_sum and ledger.outweighs(at)
        if (self._count and alone) or (not self._has_all and (outweighs if is_sum else alone)):
            return True
        if outweighs or len(row.filled) < len(above.filled):
            self._request.note(
                f"Kept {describe(row)} as data, since it is not the sum or the mean of the rows "
                "above. If it is a summary, delete it."
            )
        return False


def _statistics(window: pl.DataFrame, found: dict[int, RawRow]) -> list[RawRow]:
    """Return the rows such as Min and Max that close the table together with a proved summary."""
    start, rows = max(0, len(window) - 10), list[RawRow]()
    for at, row in reversed(list(enumerate(raw_rows(window.slice(start)), start))):
        if at not in found and not row.is_statistic:
            return rows if max(found, default=-1) > at else []
        rows += [] if at in found else [row]
    return []
