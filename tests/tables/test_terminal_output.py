import io

import polars as pl
import pytest

from kstarnn._tables.write import write_table


@pytest.mark.parametrize(("is_terminal", "escape"), [(True, rb"\x1b"), (False, b"\x1b")])
def test_escape_codes_are_shown_as_text_only_on_a_terminal(monkeypatch, is_terminal, escape):
    class Output(io.BytesIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(Output()))
    write_table([pl.DataFrame({"\x1b[1mnote": ["\x1b[31mred"]})], None)
    assert stream.buffer.getvalue() == escape + b"[1mnote\n" + escape + b"[31mred\n"
