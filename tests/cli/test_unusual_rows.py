import numpy as np
import polars as pl
import pytest


@pytest.mark.parametrize("preset", ["--plain", "--fast"])
def test_ranges_cover_first_blanks_and_new_levels(run, rng, tmp_path, preset):
    size = rng.normal(size=700)
    shop = rng.integers(0, 8, 700)
    table = pl.DataFrame(
        {
            "size": size,
            "proxy": size + rng.normal(0, 0.5, 700),
            "shop": [f"shop {letter}" for letter in np.array(list("abcdefgh"))[shop]],
            "sales": 8 * size + 2 * shop + rng.normal(0, 0.5, 700),
        }
    )
    blank = table[400:550].with_columns(size=None)
    renamed = table[550:].with_columns(shop=pl.lit("kiosk"))
    table[:400].write_csv(tmp_path / "known.csv")
    pl.concat([blank, renamed], how="vertical_relaxed").write_csv(tmp_path / "odd.csv")
    model = tmp_path / "odd.kstar"
    run("fit", tmp_path / "known.csv", "--target", "sales", preset, "-o", model)
    run("predict", model, tmp_path / "odd.csv", "-o", tmp_path / "answers.csv")

    answers = pl.read_csv(tmp_path / "answers.csv", infer_schema_length=None)
    is_covered = answers["sales"].is_between(answers["lower"], answers["upper"])
    assert 0.82 < is_covered[:150].mean() < 0.98
    assert is_covered[150:].mean() > 0.85
    # The shops' effects span 14.
    assert 12 < (answers["upper"] - answers["lower"])[150:].mean() < 26
    # Given `proxy`, `size` leaves an error of 3.6. Its mean would leave 8.
    assert (answers["prediction"] - answers["sales"])[:150].std() < 5
    assert answers["unfamiliar"].all()
