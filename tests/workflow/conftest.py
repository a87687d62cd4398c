import polars as pl
import pytest

from kstarnn._tables.table import ReadOptions
from kstarnn._workflow.options import TrainingOptions
from kstarnn._workflow.preparation import read_training
from kstarnn._workflow.source import TableSource


@pytest.fixture(scope="session")
def prepare():
    """Read a dict of columns, whose target is y, with the options of a `Goal`."""

    def prepare(columns, notes=None, **options):
        listener = ([] if notes is None else notes).append
        source = TableSource(pl.DataFrame(columns), ReadOptions(), listener)
        return read_training(source, TrainingOptions("y", **options))

    return prepare
