"""The code in the manual runs. `make docs` checks its links."""

import pytest

from docsite.pages import PAGES, blocks, run


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_of_a_page_runs(page):
    run(page)
