from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer

from kstarnn._auto.base_models.gam.text import Words
from kstarnn._columns.column import Column
from kstarnn._columns.frames.read import Frame
from kstarnn._columns.frames.schema import FrameSchema


def column_of(texts):
    return FrameSchema.learn(Frame(pd.DataFrame({"text": texts})), lambda _: None)[1][0]


def test_likeness_is_that_of_tf_idf_of_words_and_pairs(rng):
    vocabulary = ["good", "bad", "not", "Café", "très", "x9"]
    texts = sorted({", ".join(rng.choice(vocabulary, 4)) + "!" for _ in range(80)})
    column = column_of(texts)
    ours = Words.learn(column, 1000).matrix(column)
    peer = TfidfVectorizer(ngram_range=(1, 2), binary=True, min_df=2, smooth_idf=False)
    theirs = peer.fit_transform(texts)
    np.testing.assert_allclose((ours @ ours.T).toarray(), (theirs @ theirs.T).toarray(), atol=1e-12)


@pytest.mark.parametrize(("shared", "other"), [("好", "坏"), ("😀", "😡")])
def test_a_character_is_a_word_where_there_are_no_spaces(shared, other):
    column = column_of([f"{shared}天", f"人{shared}", f"{other}书", f"山{other}", None])
    matrix = Words.learn(column, 1000).matrix(column).toarray()
    np.testing.assert_allclose(matrix @ matrix[0], [1, 1, 0, 0, 0])


def shared_words(first, second, **changes):
    """Return the cosine of two texts, under words that were learned from variants of both."""
    labels = [f"{text} {filler}" for text in (first, second) for filler in ("a", "b")]
    words = replace(Words.learn(Column("text", np.arange(4), labels), 1000), **changes)
    one, other = words.matrix(Column("text", np.arange(2), [first, second])).toarray()
    return one @ other


def test_every_emoji_is_a_word_however_it_is_drawn():
    assert shared_words("\u2764", "\u2764\ufe0f") == pytest.approx(1)
    assert shared_words("\u2705", "\u274c") == 0
    assert shared_words("\u2764", "\u2764\ufe0f", tokenizer=1) == 0


def test_texts_without_spaces_share_the_words_inside_them():
    assert 0.2 < shared_words("อาหารอร่อย", "กาแฟอร่อย") < 0.8
    assert shared_words("อาหารอร่อย", "กาแฟอร่อย", tokenizer=1) == 0
