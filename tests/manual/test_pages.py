"""The code and the commands in the manual run. `make docs` checks its links."""

import shlex

import numpy as np
import polars as pl
import pytest

from docsite.pages import CONTENTS, PAGES, ROOT, blocks, run, run_command
from docsite.reference import COMMANDS, examples

DOCS = ROOT / "docs"
WORKED = DOCS / "examples"
# The README's one command is the demo, which has its own test.
RUNNABLE = [page for page in PAGES[1:] if blocks(page) and page.parent != WORKED]


@pytest.fixture
def tables(rng, hasty, tmp_path):
    """The files that the examples of commands name."""
    area = rng.uniform(30, 90, 48).round(1)
    table = pl.DataFrame({"area": area, "patient": [f"p{at % 12}" for at in range(48)]})
    table = table.with_columns(date=pl.date(2024, 1, 1) + pl.duration(days=pl.int_range(48)))
    amounts = 3 * area + rng.normal(0, 9, 48)
    targets = {"sales": "price", "new": "price", "survey": "income", "daily": "demand"}
    for name, target in (targets | {"visits": "outcome", "train": "y", "test": "y"}).items():
        own = table.with_columns(pl.Series(target, amounts))
        if name == "survey":
            own[3, "income"] = None
        own.write_csv(tmp_path / f"{name}.csv")
        own.write_excel(tmp_path / f"{name}.xlsx")
    np.savetxt(tmp_path / "sonar.data", np.column_stack([area, amounts]), delimiter=",")


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_a_page_runs(page, request):
    if page.stem == "cli":
        request.getfixturevalue("tables")
    run(page)


def test_the_examples_in_the_help_run(tables):
    for name in ("fit", "predict", "fill", "explain", "evaluate"):
        for line in examples(COMMANDS[name]):
            run_command(line)


@pytest.mark.parametrize("name", ["demo", "reproduce"])
def test_the_examples_of_the_long_commands_parse(name):
    for line in examples(COMMANDS[name]):
        assert COMMANDS[name].make_context(name, shlex.split(line)[2:]).args == []


def test_the_spreadsheet_example_covers_as_it_promises():
    assert 0.85 < run(WORKED / "spreadsheet.md")["covered"] < 0.96


def test_the_embeddings_example_finds_the_chain():
    from huggingface_hub import hf_hub_download

    try:
        for name in ("tokenizer.json", "onnx/model.onnx"):
            hf_hub_download("Xenova/all-MiniLM-L6-v2", name)
    except Exception as error:  # Each release of the client has errors of its own.
        pytest.skip(f"all-MiniLM-L6-v2 cannot be downloaded: {error}")
    found = run(WORKED / "embeddings.md")
    assert found["accuracy"] > 0.6
    assert found["model"].predict(found["query"])[0] == "Taco Bell"


def test_the_pipeline_example_fills_better():
    before, after = run(WORKED / "pipeline.md")["errors"]
    assert after < before


def test_the_menu_and_the_readme_have_every_page():
    names = [page.relative_to(DOCS).with_suffix("").as_posix() for page in PAGES[1:]]
    assert sorted(names) == sorted(name for part in CONTENTS.values() for name in part)
    readme = PAGES[0].read_text("utf-8")
    assert [name for name in names if f"(docs/{name}.md)" not in readme] == []
