"""The docstrings, of which the reference is made, are complete, and their examples run."""

import dataclasses
import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString
from sklearn.base import is_classifier

import kstarnn
from docsite.pages import ROOT
from docsite.reference import COMMANDS, PUBLIC, RETURNED, examples, is_ours, methods

NAMES = PUBLIC | RETURNED
BY_LAST_WORD = {name.rpartition(".")[2]: value for name, value in NAMES.items()}
ESTIMATORS = [name for name, value in PUBLIC.items() if hasattr(value, "fit")]
# Each method once, with a class that has it.
METHODS = {
    inspect.unwrap(method).__qualname__: (kind, method)
    for kind in NAMES.values()
    for method in methods(kind).values()
    if is_ours(method)
}
PACKAGE = Path(kstarnn.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


def sections(value):
    return NumpyDocString(inspect.getdoc(value))


def described(value, section, owner=None):
    """The names that have a description, in place or where "As in `other`" points."""
    names = set()
    for entry in sections(value)[section]:
        listed = {name.strip(" *") for name in entry.name.split(",")}
        if other := re.match(r"As in `(\w+)`", " ".join(entry.desc)):
            source = getattr(owner, other[1], None) or BY_LAST_WORD[other[1]]
            listed &= described(source, section, owner)
        names |= listed if entry.desc else set()
    return names


def parameters(value):
    return set(inspect.signature(value).parameters) - {"self"}


@pytest.mark.parametrize("name", NAMES)
def test_a_name_has_an_example(name):
    assert ">>>" in (NAMES[name].__doc__ or "")


@pytest.mark.parametrize("name", NAMES)
def test_the_reference_page_lists_a_name(name):
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert re.search(rf"`(kstarnn\.)?(\w+\.)?{name.rpartition('.')[2]}`", page)


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_function_describes_its_parameters_and_result(name):
    function = PUBLIC[name]
    assert described(function, "Parameters") == parameters(function)
    assert sections(function)["Returns"] or inspect.signature(function).return_annotation is None


@pytest.mark.parametrize("name", METHODS)
def test_a_method_describes_its_parameters_and_result(name):
    kind, method = METHODS[name]
    assert described(method, "Parameters", kind) == parameters(method)
    assert sections(method)["Returns"]


@pytest.mark.parametrize("name", METHODS)
def test_a_method_is_called_in_an_example(name):
    method = METHODS[name][1]
    kinds = [kind for kind in NAMES.values() if hasattr(kind, method.__name__)]
    owners = [kind for kind in kinds if methods(kind)[method.__name__].__doc__ == method.__doc__]
    texts = [inspect.getdoc(one) for kind in owners for one in (kind, *methods(kind).values())]
    code = [one.source for text in texts for one in doctest.DocTestParser().get_examples(text)]
    assert f".{method.__name__}(" in "".join(code)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_describes_its_parameters_and_attributes(name, rng, hasty):
    kind = PUBLIC[name]
    assert described(kind, "Parameters") == parameters(kind)

    X = pd.DataFrame(rng.normal(size=(30, 2)), columns=["a", "b"])
    if "Dask" in name:
        X = import_module("dask.dataframe").from_pandas(X, npartitions=1)
    model = kind().fit(X, np.arange(30) % 2 if is_classifier(kind()) else np.arange(30.0))
    learned = {word for word in dir(model) if re.fullmatch(r"[a-z]\w*_", word)}
    assert described(kind, "Attributes") == {word for word in learned if hasattr(model, word)}


@pytest.mark.parametrize("name", ["kstarnn.Neighborhoods", *RETURNED])
def test_a_result_describes_its_fields(name):
    kind = NAMES[name]
    if dataclasses.is_dataclass(kind):
        fields = {field.name for field in dataclasses.fields(kind)}
    else:
        fields = set(re.findall(r"self\.([a-z]\w*)", inspect.getsource(kind.__init__)))
    fields |= {word for word, value in vars(kind).items() if isinstance(value, property)}
    assert described(kind, "Attributes") == fields


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_describes_its_options(name):
    assert [option.name for option in COMMANDS[name].params if not option.help] == []
    assert examples(COMMANDS[name])


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples_give_what_they_show(module):
    result = doctest.testmod(import_module(module))
    assert result.attempted
    assert not result.failed
