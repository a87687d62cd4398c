"""Recognize the extra header lines that survey tools export below the column names.

SurveyMonkey adds a line with "Response" or an option's label under each question. Qualtrics adds
the questions' text, and then a line of import identifiers.
"""

import re
from collections import Counter
from itertools import zip_longest

from kstarnn._tables.sample import RawRow, Sample

_RESPONSE = re.compile(r"(Open-Ended )?Response")
_IMPORT_ID = '{"ImportId"'
# A column counts as a closed question if its answers each recur this many times on average.
_ROWS_PER_ANSWER = 5


def find_survey_header(head: list[RawRow]) -> tuple[RawRow, int] | None:
    """Return a known tool's header and the index of its first row of data, or None."""
    for index, row in enumerate(head[1:-1][:2], 1):
        if 2 * sum(cell.startswith(_IMPORT_ID) for cell in row.filled) > len(row.filled):
            return head[0], index + 1
    if len(head) < 3:
        return None
    questions, options = head[:2]
    marked = [column for column, cell in enumerate(options.cells) if _RESPONSE.fullmatch(cell)]
    # The tool leaves the respondent's identifier, which comes first, without a second line.
    if not marked or options.cells[0] or not questions.cells[0]:
        return None
    if any(_RESPONSE.fullmatch(cell) for row in head[2:] for cell in row.cells):
        return None
    return RawRow(questions.line, _with_options(questions.cells, options.cells)), 2


def _with_options(questions: list[str], options: list[str]) -> list[str]:
    """Name each column of a question that spans several as "question: option"."""
    names = []
    question = ""
    for cell, following, option in zip_longest(questions, questions[1:], options):
        question = cell or question
        spans_columns = not cell or following == ""
        is_labeled = option and not _RESPONSE.fullmatch(option)
        names.append(f"{question}: {option}" if spans_columns and is_labeled else cell or "")
    return names


def repeats_questions(sample: Sample, row: RawRow) -> bool:
    """Return whether the row below a header describes the columns, in a table of closed questions.

    Such a row has no number, and an answer that nobody gave to every one of three or more closed
    questions. A respondent would share some answer with others.
    """
    below = [other for other in sample.head if other.line > row.line][2:]
    if sample.summarize(row).values or not below:
        return False
    n_closed_questions = 0
    for column, cell in enumerate(row.cells):
        answers = Counter(other.cells[column] for other in below if column < len(other.cells))
        if cell and cell in answers:
            return False
        del answers[""]
        is_closed = 0 < _ROWS_PER_ANSWER * len(answers) <= answers.total()
        n_closed_questions += bool(cell) and is_closed
    return n_closed_questions >= 3
