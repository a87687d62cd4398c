"""The code and the commands in the manual run. `make docs` checks its links."""

import re
import shlex

import numpy as np
import polars as pl
import pytest

from docsite.pages import CONTENTS, PAGES, ROOT, blocks, run, run_command
from docsite.reference import COMMANDS, examples
from kstarnn import DataWarning

DOCS = ROOT / "docs"
GUIDES = DOCS / "guide"
# The README's one command is the demo, which has its own test.
RUNNABLE = [page for page in PAGES[1:] if blocks(page)]
# These guides have tests of their own below, which check what their text claims.
CHECKED = {
    "classify-embeddings",
    "files",
    "fill-gaps",
    "production",
    "replace-scikit-learn",
    "uncertainty",
}
# These have theirs in test_table_guides.py.
CHECKED |= {"evaluation", "forecast", "model-counts", "score-a-rare-event", "value-a-property"}
RUNNABLE = [page for page in RUNNABLE if page.stem not in CHECKED]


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
    policies = table.with_columns(
        policy=pl.int_range(48), years=rng.uniform(1, 3, 48), claims=rng.poisson(2, 48)
    )
    policies.write_csv(tmp_path / "policies.csv")
    loans = table.with_columns(
        region=rng.choice(["east", "west"], 48), status=np.where(amounts < 140, "default", "repaid")
    )
    loans.write_csv(tmp_path / "loans.csv")
    np.savetxt(tmp_path / "sonar.data", np.column_stack([area, amounts]), delimiter=",")


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_a_page_runs(page):
    run(page)


def test_the_command_line_page_has_every_command_and_option_and_no_other():
    page = (DOCS / "cli.md").read_text("utf-8")
    assert set(re.findall(r"`kstarnn ([a-z]+)", page)) == set(COMMANDS)
    flags = {flag for command in COMMANDS.values() for one in command.params for flag in one.opts}
    long_flags = {flag for flag in flags if flag.startswith("--")} | {"--help", "--version"}
    assert set(re.findall(r"--[a-z][a-z-]+", page)) == long_flags


def test_the_readme_shows_what_its_python_prints(capsys):
    [code] = [text for language, text in blocks(PAGES[0]) if language == "python"]
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"# (\[.*\])", code)


def test_the_examples_in_the_help_run(tables):
    for name in ("fit", "predict", "fill", "explain", "evaluate", "inspect"):
        for line in examples(COMMANDS[name]):
            run_command(line)


@pytest.mark.parametrize("name", ["demo", "reproduce"])
def test_the_examples_of_the_long_commands_parse(name):
    for line in examples(COMMANDS[name]):
        assert COMMANDS[name].make_context(name, shlex.split(line)[2:]).args == []


def test_the_embeddings_guide_finds_the_chain():
    from huggingface_hub import hf_hub_download

    try:
        for name in ("tokenizer.json", "onnx/model.onnx"):
            hf_hub_download("Xenova/all-MiniLM-L6-v2", name)
    except Exception as error:  # Each release of the client has errors of its own.
        pytest.skip(f"all-MiniLM-L6-v2 cannot be downloaded: {error}")
    variables = run(GUIDES / "classify-embeddings.md")
    assert variables["accuracy"] > 0.75
    assert variables["prediction"] == "Taco Bell"
    assert variables["model"].predict([variables["embed"]("salmon sushi")])[0] == "Sushi bar"


def test_the_scikit_learn_guide_gains_from_groups():
    errors = run(GUIDES / "replace-scikit-learn.md")["errors"]
    assert errors["with groups"] < errors["without groups"] / 2


def test_the_imputation_guide_fills_better_and_warns_of_structural_gaps():
    with pytest.warns(DataWarning, match="'garage_area' is missing where 'garage' is 'no'"):
        variables = run(GUIDES / "fill-gaps.md")
    assert variables["errors"]["KStarImputer"] < variables["errors"]["KNNImputer"]
    assert variables["completed"].notna().all(axis=None)


def test_the_uncertainty_guide_covers_as_it_promises():
    variables = run(GUIDES / "uncertainty.md")
    assert 0.86 < variables["coverage"] < 0.94
    assert variables["faulty_coverage"][False] < 0.5
    assert 0.8 < variables["faulty_coverage"][True] < 0.97
    ordinary, blank, new_town = np.diff(variables["intervals"]).ravel()
    assert ordinary < min(blank, new_town)


def test_the_production_guide_serves_a_row_and_finds_the_drift():
    variables = run(GUIDES / "production.md")
    answer = variables["answer"]({"area": 85, "town": "Ely", "age": 12})
    assert answer["price"] == pytest.approx(85 * 4, abs=15)
    assert not answer["unfamiliar"]
    drift = variables["drift"]
    assert drift["column"][drift["drifted"]].tolist() == ["area"]


def test_the_files_guide_reads_what_was_written():
    with pytest.warns(DataWarning, match="Skipped 1 line"):
        flats = run(GUIDES / "files.md")["flats"]
    assert flats.drop("sold").rows() == [
        ("01067", 210_000.5, 61),
        ("80331", 480_000, None),
        ("20095", 395_000, 74),
    ]


def test_the_menu_and_the_readme_have_every_page():
    names = [page.relative_to(DOCS).with_suffix("").as_posix() for page in PAGES[1:]]
    assert sorted(names) == sorted(name for part in CONTENTS.values() for name in part)
    readme = PAGES[0].read_text("utf-8")
    assert [name for name in names if f"(docs/{name}.md)" not in readme] == []
