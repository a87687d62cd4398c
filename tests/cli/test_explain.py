import pytest


@pytest.mark.parametrize("model", ["price.kstar", "plain.kstar"])
def test_the_rows_are_the_files_and_add_up_to_the_prediction(run, sales, model):
    found = run("explain", model, "new.csv", "--row", 3, "--top", 1000, "--json").json
    assert found["cells"]["id"] == "002"
    assert all(row["cells"] == sales[row["line"] - 2] for row in found["support"])
    total = sum(row["weight"] * float(row["cells"]["price"]) for row in found["support"])
    assert total == pytest.approx(run("predict", model, "new.csv").numbers("prediction")[2])
    assert total == pytest.approx(found["answer"]["prediction"])


def test_lines_stay_right_when_rows_are_skipped(run, sales, save_rows):
    for row in sales[::3]:
        row["town"] = ""
    run("fit", save_rows("t.csv", sales), "-t", "town", "-o", "m", "--plain")
    found = run("explain", "m", "new.csv", "--top", 2, "--json").json
    assert all(row["cells"] == sales[row["line"] - 2] for row in found["support"])
    shown = sum(row["weight"] for row in found["support"])
    assert shown + found["other_weight"] == pytest.approx(1)


def test_the_table_fits_the_screen(run, monkeypatch):
    heaviest = run("explain", "price.kstar", "new.csv", "--json").json["support"][0]
    monkeypatch.setenv("COLUMNS", "50")
    lines = run("explain", "price.kstar", "new.csv").out.splitlines()
    assert max(len(line) for line in lines if line.startswith("  ")) <= 50
    assert lines[4].split()[:2] == ["line", str(heaviest["line"])]
    assert lines[-1].startswith("No room for")


def test_a_row_past_the_end(refuse):
    assert "has 40 rows" in refuse("explain", "price.kstar", "new.csv", "--row", 41)


def test_cells_cannot_control_the_terminal(run, sales, save_rows):
    save_rows("t.csv", [row | {"id": f"\x1b[2J{row['id']}"} for row in sales])
    out = run("explain", "price.kstar", "t.csv").out
    assert "\x1b" not in out
    assert r"\x1b[2J000" in out
