import os

import pytest

from tests.processes import run


def test_a_thread_that_finds_polars_half_imported_waits_for_it():
    code = """
import sys, threading, types
from kstarnn._runtime.polars_guard import import_polars
importer = threading.Thread(target=import_polars)
importer.start()
while "polars" not in sys.modules:
    pass
print(sys.modules["polars"].DataFrame.__name__)
importer.join()
print(type(sys.modules["polars"]) is types.ModuleType, hasattr(sys.modules["polars"], "nothing"))
"""
    assert run(code) == ["DataFrame", "True", "False"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_reads_text_as_its_parent_does():
    code = """
import multiprocessing, numpy as np, pandas as pd, pyarrow as pa
from kstarnn._columns.frames.parse import learn_text, read_text
from kstarnn._columns.frames.read import Frame
from kstarnn._columns.zones import offsets

def column(cells):
    return Frame(pd.DataFrame({"day": cells})).column(0)

def read(_):
    messages = []
    days = [f"{day}/03/2024" for day in range(1, 29)]
    spec, parsed = learn_text(column(days), "day", messages.append)
    read_text(column([*days, "soon"]), spec, messages.append, strict=False)
    try:
        read_text(column([*days, "soon"]), spec, messages.append, strict=True)
    except ValueError as error:
        messages.append(str(error))
    messages.append(Frame(pa.table({"day": days})).column(0).labels)
    return parsed.values[0], offsets(parsed.values, "Europe/Paris")[0], messages

expected = read(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    first, offset, messages = pool.map_async(read, [0]).get(120)[0]
print(int(first), offset, len(messages) > 2, messages == expected[2])
"""
    assert run(code) == ["1709251200", "3600", "True", "True"]
