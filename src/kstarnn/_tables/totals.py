"""Remove rows of totals, subtotals and averages from a table.

A row becomes a candidate if it has a label such as "Total", or is blank where the data have text. A
candidate is removed if its numbers match the sums or averages of the rows above it.
"""

import re
from collections import Counter

import numpy as np
import polars as pl

from kstarnn._columns.cells import NO_NUMBER
from kstarnn._columns.messages import count
from kstarnn._tables.running_sums import RunningSums, SummaryCriteria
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
# These limit the cost of the search: the text columns searched for a label, the numeric columns
# whose sums are checked, and the earlier totals from which a subtotal may start.
_LABEL_COLUMNS = 5
_CHECKED_COLUMNS = 12
_EARLIER_TOTALS = 200
# A label is taken as an ordinary value once its rows have failed the check this many more times
# than they have passed it.
_MAX_NET_FAILURES = 3
# After this many candidates in a row are rejected, as happens in free text, only the last row of
# the table is still checked.
_MAX_REJECTIONS = 100


class Totals:
    """Removes the summary rows of one table, batch by batch. Call `finish` to report them."""

    def __init__(self, sample: Sample, first_column: int, request: Request) -> None:
        self._request = request
        self._numeric_columns = sorted(sample.numeric)
        self._text_columns = [
            column for column in range(first_column, sample.length) if column not in sample.numeric
        ]
        # The first column is searched even if it is numeric, since a label may stand below row
        # numbers or years.
        self._label_columns = sorted({first_column, *self._text_columns[:_LABEL_COLUMNS]})
        self._first_dropped: list[RawRow] = []
        self._n_dropped = 0
        # The number of candidates rejected since the last one that was confirmed.
        self._n_rejected = 0
        # Labels that are known to occur in rows of data. Total is also a brand of fuel.
        self._data_labels = set(request.options.literal or ())
        # Only the previous batch is kept, so a total over more rows cannot be checked exactly.
        self._previous_batch: pl.DataFrame | None = None
        self._sees_all_rows = True
        self._total_lines: list[int] = []

    def remove_from(self, records: pl.DataFrame, is_last: bool) -> pl.DataFrame:
        """Return a batch of records without its summary rows."""
        searched = records if self._n_rejected < _MAX_REJECTIONS else records.tail(2 * is_last)
        candidates = self._candidates(searched, is_last) if len(searched) else []
        summaries = self._confirm(records, candidates, is_last) if candidates else []
        if summaries:
            records = records.filter(~pl.col("line").is_in([row.line for row in summaries]))
            self._n_dropped += len(summaries)
            self._first_dropped = (self._first_dropped + summaries)[:1]
        self._sees_all_rows = self._previous_batch is None
        self._previous_batch = records
        return records

    def finish(self) -> None:
        for first in self._first_dropped:
            label = self._label(first)
            advice = f"use --literal {label!r}" if label else "fill in its blank cells"
            self._request.note(
                f"Skipped {count(self._n_dropped, 'line')} of totals or averages, from "
                f"{describe(first)}. If it is data, {advice}."
            )

    def _candidates(self, records: pl.DataFrame, is_last: bool) -> list[RawRow]:
        """Return the rows that may be summaries, judging by their labels and blank cells."""
        columns = [
            records["cells"].list.get(column, null_on_oob=True) for column in self._label_columns
        ]
        is_candidate = pl.repeat(False, len(records), eager=True)
        for cells in columns:
            words = cells.filter(cells.str.contains(r"[^-./:\d]")).unique()
            if labels := set(words.filter(words.str.contains(_LABEL))) - self._data_labels:
                is_candidate |= cells.is_in(list(labels))
        # Sums often have no label. Subtotals of that kind are looked for in short tables only.
        if is_last and self._previous_batch is None and self._text_columns:
            is_candidate |= pl.select(
                pl.all_horizontal(cells == "" for cells in columns)
            ).to_series()
        if is_last and len(records) > 1:
            above, last = raw_rows(records.tail(2))
            if len(last.numeric) == len(last.filled) < len(above.filled):
                is_candidate |= records["line"] == last.line
        return raw_rows(records.filter(is_candidate))

    def _label(self, row: RawRow) -> str:
        """Return the row's first cell that has a word such as "Total", or "" if there is none."""
        cells = (row.cells[column] for column in self._label_columns if column < len(row.cells))
        return next((cell for cell in cells if re.search(_LABEL, cell)), "")

    def _criteria(self, row: RawRow, above: RawRow, is_first: bool) -> SummaryCriteria:
        """Decide which statistic a candidate should match, and how much evidence is required."""
        label = self._label(row).lower()
        statistic = "median" if "median" in label else "mean" if re.search(_MEAN, label) else "sum"
        # A sum of one row merely repeats that row, which can happen by chance. It is not accepted
        # for an unlabeled row, or for a plain "Total" with no earlier subtotal.
        min_rows = 2 if not label or (is_first and _BARE_LABEL.fullmatch(label)) else 1
        # A total normally has no text except its label and the name of its group. Other text
        # suggests a row of data, so one more column must match.
        is_named = any(
            cell not in NO_NUMBER
            and not re.search(_LABEL, cell)
            and [cell] != above.cells[column:][:1]
            for column, cell in enumerate(row.cells)
            if column in self._text_columns
        )
        return SummaryCriteria(statistic, bool(label), min_rows, 1 + is_named)

    def _confirm(
        self, records: pl.DataFrame, candidates: list[RawRow], is_last: bool
    ) -> list[RawRow]:
        """Return the candidates whose numbers show that they are summaries."""
        window = (
            records if self._previous_batch is None else pl.concat([self._previous_batch, records])
        )
        running_sums = RunningSums(window, self._numeric_columns[-_CHECKED_COLUMNS:])
        lines = window["line"].to_numpy()
        starts = np.searchsorted(lines, self._total_lines).tolist()
        is_whole_table = is_last and self._previous_batch is None
        confirmed: dict[int, RawRow] = {}
        net_passes: Counter[str] = Counter()
        for row in candidates:
            index = int(np.searchsorted(lines, row.line))
            label = self._label(row)
            is_last_candidate = is_last and row is candidates[-1]
            gave_up = self._n_rejected >= _MAX_REJECTIONS and not is_last_candidate
            if gave_up or label in self._data_labels or net_passes[label] <= -_MAX_NET_FAILURES:
                continue
            above = RawRow(*window.row(max(index - 1, 0)))
            criteria = self._criteria(row, above, is_first=not starts)
            is_final_total = is_last and index == len(window) - 1 and _BARE_LABEL.fullmatch(label)
            if (
                running_sums.is_summary(index, [0, *starts[-_EARLIER_TOTALS:]], criteria)
                or (is_final_total and self._is_unchecked_total(row, above, running_sums, index))
                or (index == 0 and label and is_whole_table and running_sums.first_row_is_total())
            ):
                confirmed[index] = row
                running_sums.exclude(index)
                starts.append(index)
            net_passes[label] += 1 if index in confirmed else -1
            self._n_rejected = 0 if index in confirmed else self._n_rejected + 1
        # Among many rows with one label, a few add up by chance.
        confirmed = {
            index: row for index, row in confirmed.items() if net_passes[self._label(row)] > 0
        }
        self._data_labels |= {
            label for label in net_passes if label and net_passes[label] <= -_MAX_NET_FAILURES
        }
        self._total_lines = [row.line for row in confirmed.values()][-_EARLIER_TOTALS:]
        summaries = [*confirmed.values(), *_trailing_statistics(window, confirmed)]
        return sorted(summaries, key=lambda row: row.line)

    def _is_unchecked_total(
        self, row: RawRow, above: RawRow, running_sums: RunningSums, index: int
    ) -> bool:
        """Decide whether a last row labeled "Total" is a summary, although no sum matched it.

        The sum may have failed because the row has no numbers, or because earlier batches are no
        longer in memory. A row that is kept but still looks like a summary is reported.
        """
        if index < 2:
            return False
        has_only_label = len(set(row.filled) - {row.cells[column] for column in row.numeric}) == 1
        if (
            has_only_label
            and self._numeric_columns
            and (running_sums.is_blank(index) or row.follows_gap(above))
        ):
            return True
        is_sum = re.search(_SUM, self._label(row).lower())
        is_large = is_sum and running_sums.is_as_large_as_sum(index)
        if (self._n_dropped and has_only_label) or (
            not self._sees_all_rows and (is_large if is_sum else has_only_label)
        ):
            return True
        if is_large or len(row.filled) < len(above.filled):
            self._request.note(
                f"Kept {describe(row)} as data, since it is not the sum or the mean of the rows "
                "above. If it is a summary, delete it."
            )
        return False


def _trailing_statistics(window: pl.DataFrame, confirmed: dict[int, RawRow]) -> list[RawRow]:
    """Return rows such as Min and Max that end the table next to a confirmed summary."""
    start = max(0, len(window) - 10)
    rows = list[RawRow]()
    for index, row in reversed(list(enumerate(raw_rows(window.slice(start)), start))):
        if index not in confirmed and not row.is_statistic:
            return rows if max(confirmed, default=-1) > index else []
        rows += [] if index in confirmed else [row]
    return []
