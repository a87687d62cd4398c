import polars as pl
import pytest

from kstarnn._tables.table import ReadOptions
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.understanding import Goal, read_training


@pytest.fixture(scope="session")
def understand():
    """Read a dict of columns, whose target is y, with the options of a `Goal`."""

    def understand(columns, notes=None, **options):
        listener = ([] if notes is None else notes).append
        source = TableSource(pl.DataFrame(columns), ReadOptions(), listener)
        return read_training(source, Goal("y", **options))

    return understand
