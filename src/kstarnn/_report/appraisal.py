"""Describe an appraisal in sentences and as a grid, for the terminal and for the printed page."""

import math
from typing import NamedTuple

import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.messages import count
from kstarnn._report.explanation import BLANK, EffectRow, effect_rows, headline
from kstarnn._report.markup import clip
from kstarnn._report.rounding import PROBABILITY_DECIMALS, decimals_for, fixed, round_to_total
from kstarnn._workflow.appraisal import Appraisal, Appraiser, ComparableRow, OtherComparables

# More of the table's columns would not fit on a printed page beside the reasons.
_MAX_GRID_COLUMNS = 10
_LABEL_WIDTH = 30  # A longer name of a class would push the figure out of its sentence.


class Cell(NamedTuple):
    text: str = ""
    adjustment: str = ""
    differs: bool = False


class Line(NamedTuple):
    """A line of the grid. Its cells are the query's, each comparable's, and last the others'."""

    name: str
    cells: list[Cell]


class Grid(NamedTuple):
    """The lines in reading order: the targets, the table's columns, and the totals."""

    header: list[str]
    targets: Line
    columns: list[Line]
    totals: list[Line]
    mean: Line  # Only the query has a cell in it.


class AppraisalText:
    """The words and figures of one appraisal. All its amounts have the same decimals."""

    def __init__(self, appraiser: Appraiser, appraisal: Appraisal) -> None:
        self.appraiser = appraiser
        self.appraisal = appraisal
        self._decimals = PROBABILITY_DECIMALS
        if appraisal.label is None:
            self._decimals = decimals_for(
                appraisal.value, appraisal.base_value, appraisal.effects.values()
            )

    def amount(self, value: float, sign: str = "") -> str:
        return fixed(value, self._decimals, sign)

    def _observed(self, value: float) -> str:
        """Format a target or a bound, which needs no decimals if it is a whole number."""
        is_whole = math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-12)
        return fixed(value, 0) if is_whole else self.amount(value)

    @property
    def confidence(self) -> str:
        return f"{100 * self.appraisal.confidence:g}%"

    @property
    def interval(self) -> str:
        return " to ".join(self._observed(self.appraisal.answer[end]) for end in ("lower", "upper"))

    @property
    def n_comparables(self) -> int:
        others = self.appraisal.others
        return len(self.appraisal.comparables) + (others.count if others else 0)

    @property
    def is_independent(self) -> bool:
        """Whether the comparables give a second opinion. A plain model's give its prediction."""
        return not self.appraiser.is_plain or bool(self.appraiser.restriction)

    def headline(self) -> str:
        return headline(self.appraisal, self._decimals)

    def probability(self) -> str:
        """Give the explained class's probability, and the threshold if the model has one."""
        appraisal = self.appraisal
        label = clip(appraisal.label, _LABEL_WIDTH)
        text = f"The probability of {label} is {self.amount(appraisal.value)}"
        threshold = self.appraiser.model.decision.threshold
        if threshold is None:
            return f"{text}."
        return f"{text}, against a threshold of {self.amount(threshold)}."

    def second_opinion(self) -> str:
        appraisal = self.appraisal
        if appraisal.second_opinion is None:
            return f"There are no comparables, since no training row has {self._requirements()}."
        comparables = count(self.n_comparables, "comparable")
        mean = self.amount(appraisal.second_opinion)
        if appraisal.label is not None:
            label = clip(appraisal.label, _LABEL_WIDTH)
            text = f"among {comparables}, the weighted share of {label} is {mean}"
        else:
            adjusted = ", after adjustment," * self.appraiser.adjusts
            text = f"the weighted mean of {comparables}{adjusted} is {mean}"
        if self.is_independent:
            return f"Second opinion: {text}."
        return f"The model averages its nearest rows: {text}."

    def disagreement(self) -> str | None:
        """Warn if the second opinion lies outside the prediction's interval."""
        answer = self.appraisal.answer
        mean = self.appraisal.second_opinion
        if mean is None or "lower" not in answer:
            return None
        lower, value, upper = (
            round(x, self._decimals) for x in (answer["lower"], mean, answer["upper"])
        )
        if lower <= value <= upper:
            return None
        return "The second opinion lies outside the interval, so treat both with care."

    def effects_title(self) -> str:
        target = self.appraiser.target
        if self.appraisal.label is None:
            return f"What moved the predicted {target}"
        return f"What moved the probability that {target} is {self.appraisal.label}"

    def effects(self) -> list[EffectRow]:
        appraisal = self.appraisal
        return effect_rows(
            appraisal.effects,
            appraisal.cells,
            appraisal.base_value,
            appraisal.value,
            self._decimals,
        )

    def grid_title(self) -> str:
        requirements = self._requirements()
        return "The training rows most like it" + f", with {requirements}" * bool(requirements)

    def grid_note(self) -> str:
        appraiser = self.appraiser
        sentences = ["Nearer rows weigh more."]
        if appraiser.adjusts:
            sentences.insert(
                0,
                "An adjustment is the model's estimate of what that difference is worth.",
            )
        if others := self.appraisal.others:
            rest = f"{others.count:,} more"
            sentences.append(f'The column "{rest}" has the weighted means of the rest.')
        return " ".join(sentences)

    def _requirements(self) -> str:
        restriction = self.appraiser.restriction
        return " and ".join(
            [*(f"the same {name}" for name in restriction.same), *restriction.where]
        )

    def grid(self) -> Grid:
        """Lay out the comparables. Down each one, the printed figures add up."""
        appraisal = self.appraisal
        assert appraisal.second_opinion is not None
        names, hidden = self._shown_and_hidden_columns()
        header = ["this row", *(row.name for row in appraisal.comparables)]
        actual = appraisal.cells.get(self.appraiser.target, "")
        if appraisal.label is None and actual.isdecimal():
            actual = fixed(float(actual), 0)
        query = [Cell(actual), *(Cell(appraisal.cells[name] or BLANK) for name in names), Cell()]
        entries: list[ComparableRow | OtherComparables] = [*appraisal.comparables]
        if appraisal.others:
            header.append(f"{appraisal.others.count:,} more")
            entries.append(appraisal.others)
        by_entry = [query, *(self._cells(entry, names, hidden) for entry in entries)]
        titles = [self.appraiser.target, *names, count(len(hidden), "other column")]
        targets, *columns = (
            Line(title, list(cells)) for title, *cells in zip(titles, *by_entry, strict=True)
        )
        if not hidden:
            columns.pop()
        weights = round_to_total([entry.weight for entry in entries], 1.0, 3)
        totals = [Line("weight", [Cell(), *(Cell(f"{weight:.3f}") for weight in weights)])]
        if self.appraiser.adjusts:
            adjusted = [Cell(self.amount(entry.adjusted)) for entry in entries]
            totals.insert(0, Line(f"adjusted {self.appraiser.target}", [Cell(), *adjusted]))
        title = (
            "weighted mean" if appraisal.label is None else f"weighted share of {appraisal.label}"
        )
        mean = [Cell(self.amount(appraisal.second_opinion)), *[Cell()] * len(entries)]
        return Grid(header, targets, columns, totals, Line(title, mean))

    def _cells(
        self, entry: ComparableRow | OtherComparables, names: list[str], hidden: list[str]
    ) -> list[Cell]:
        """Return a comparable's target, its cell in each of `names`, and the `hidden` ones' sum."""
        adjustments = [""] * (len(names) + 1)
        if self.appraiser.adjusts:
            parts = [entry.adjustments.get(name, 0.0) for name in names]
            parts.append(sum(entry.adjustments.get(name, 0.0) for name in hidden))
            total = round(entry.adjusted, self._decimals) - round(entry.target, self._decimals)
            rounded = round_to_total(parts, total, self._decimals)
            adjustments = [self.amount(part, "+") if part else "" for part in rounded]
        label = self.appraisal.label
        if isinstance(entry, OtherComparables):
            target = self.amount(entry.target) if label is None else f"{entry.target:.0%} {label}"
            return [Cell(target), *(Cell("", adjustment) for adjustment in adjustments)]
        n_hidden = len(set(hidden).intersection(entry.differs))
        texts = [entry.cells[name] or BLANK for name in names]
        texts.append(f"{n_hidden:,} differ" + "s" * (n_hidden == 1) if n_hidden else "same")
        differs = [*(name in entry.differs for name in names), n_hidden > 0]
        target = self._observed(entry.target) if label is None else class_text(entry.target)
        return [Cell(target), *map(Cell, texts, adjustments, differs)]

    def _shown_and_hidden_columns(self) -> tuple[list[str], list[str]]:
        """Rank the columns by their share of the effects plus their share of the adjustments.

        So a column that matters is shown even where all the comparables agree in it.
        """
        appraisal = self.appraisal
        effects = {name: abs(effect) for name, effect in appraisal.effects.items()}
        adjustments = {
            name: sum(abs(row.adjustments.get(name, 0.0)) for row in appraisal.comparables)
            for name in effects
        }
        total_effect = sum(effects.values()) or 1.0
        total_adjustment = sum(adjustments.values()) or 1.0
        ranked = sorted(
            effects,
            key=lambda name: -effects[name] / total_effect - adjustments[name] / total_adjustment,
        )
        first = [*filter(None, [self.appraiser.exposure]), *self.appraiser.restriction.same]
        ranked = list(dict.fromkeys([*first, *ranked]))
        # A line for one other column would take as much room as that column itself.
        n_shown = _MAX_GRID_COLUMNS + (len(ranked) == _MAX_GRID_COLUMNS + 1)
        return ranked[:n_shown], ranked[n_shown:]


def class_text(label: object) -> str:
    """Spell a class as `TableModel.labels` does."""
    return as_text(pl.Series([label]))[0]
