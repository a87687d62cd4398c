import numpy as np
import pytest

TABLE = {
    "who": ["a", "a", "b", "b", "c", "c"],
    "when": [f"2024-01-{day}" for day in range(13, 19)],
    "x": [1.5, 2.5, 0.5, 4.5, 3.5, 2.0],
    "y": [1.1, 2.2, 3.3, 4.4, 5.5, 6.6],
}


def test_a_group_is_no_feature_and_a_time_is_one(prepare):
    training = prepare(TABLE, group="WHO", time="2")
    assert training.features.columns == ["when", "x"]
    assert (training.schema.group, training.schema.time) == ("who", "when")
    arguments = training.fit_arguments()
    assert arguments["groups"].tolist() == TABLE["who"]
    assert (arguments["times"] - 1_705_104_000).tolist() == [86_400 * day for day in range(6)]


def test_ignored_columns_can_shape_the_hold_outs_and_stay_private(prepare):
    training = prepare(TABLE, group="who", time="when", ignore=["who", "when"])
    assert training.kept_cells.cells.columns == ["x", "y"]
    assert training.fit_arguments()["groups"].tolist() == [0, 0, 1, 1, 2, 2]


def test_each_blank_group_stands_alone(prepare):
    notes = []
    training = prepare(TABLE | {"who": ["a", "a", "", None, "c", "c"]}, notes, group="who")
    assert training.design.groups.tolist() == [0, 0, 2, 3, 1, 1]
    assert "blank in 2 rows" in notes[0]


def test_a_row_without_a_target_needs_no_time(prepare):
    table = TABLE | {"when": [None, *TABLE["when"][1:]], "y": [None, *TABLE["y"][1:]]}
    assert len(prepare(table, time="when").design.times) == 5


def test_an_ignored_column_may_be_unreadable(prepare):
    table = TABLE | {"when": [f"0{day}/03/2024" for day in range(1, 7)]}
    assert prepare(table, ignore=["when"]).features.columns == ["who", "x"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"time": "who"}, "'who' needs a date or a number in every row, but line 1 has 'a'"),
        ({"x": [1, 2, None, 4, 5, 6]}, {"time": "x"}, "line 3 has a blank"),
        ({"when": ["2024-01-13"] * 6}, {"time": "when"}, "has one value"),
        ({"who": ["a"] * 6}, {"group": "who"}, "needs at least 2"),
        ({}, {"group": "y"}, "both the target and the group"),
        ({}, {"time": "y"}, "both the target and the time"),
        ({}, {"group": "when", "time": "when"}, "both the group and the time"),
        ({}, {"group": "whom"}, "Did you mean 'who'"),
        ({}, {"plain": True, "fast": True}, "Choose one"),
    ],
)
def test_refusals(prepare, change, options, message):
    with pytest.raises(ValueError, match=message):
        prepare(TABLE | change, **options)


def test_free_text_and_many_levels_are_kept_and_identifiers_are_not(prepare):
    rng = np.random.default_rng(0)
    words = ["late", "damaged", "parcel", "fine", "great", "box", "never", "came", "the", "was"]
    table = {
        "ref": [f"A-{row}" for row in range(3000)],
        "remark": [" ".join(rng.choice(words, 8)) for _ in range(3000)],
        "product": [f"p{code}" for code in rng.integers(2500, size=3000)],
        "y": rng.normal(size=3000),
    }
    training = prepare(table)
    assert {c.name: c.kind for c in training.columns} == {"remark": "text", "product": "category"}
    assert training.left_out == {"ref": "looks like an identifier"}


def test_duplicates_share_a_fold_but_repeats_by_chance_do_not(prepare):
    rng, twice = np.random.default_rng(0), np.tile(np.arange(50), 2)
    x, y = rng.normal(size=(2, 50))
    training = prepare({"id": np.arange(100), "x": x[twice], "y": y[twice]})
    for train, test in training.design.folds(5):
        assert not set(twice[train]) & set(twice[test])
    assert "50 rows are duplicates" in training.overview()[-1]
    coarse = dict(zip("abcy", rng.integers(3, size=(4, 400)), strict=True))
    assert prepare(coarse).design.groups is None


def test_a_group_is_one_however_its_apostrophe_is_typed(prepare):
    who = ["O'Hara", "O\u2019Hara", "Ng-Li", "Ng\u2013Li", "Ito", "Ito"]
    assert prepare(TABLE | {"who": who}, group="who").design.groups.tolist() == [
        2,
        2,
        1,
        1,
        0,
        0,
    ]
