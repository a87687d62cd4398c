import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.lib import format as npy
from scipy import sparse
from sklearn.base import is_classifier

import kstarnn

FILES = sorted((Path(__file__).parent / "format-1").glob("*.kstar"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.kstar"


@pytest.fixture
def parts(path, rng):
    """The members of a good file, by name."""
    X = sparse.csr_array(rng.uniform(size=(20, 2)))
    kstarnn.save(kstarnn.KStarNeighborsClassifier(ratio=2).fit(X, np.arange(20) % 2), path)
    return unzip(path)


def unzip(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rezip(path, parts, packing=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", packing) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def as_npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def described(parts, **changes):
    return {**parts, "model.json": json.dumps({**json.loads(parts["model.json"]), **changes})}


@pytest.mark.parametrize("content", [b"", b"a,b\n1,2\n", pickle.dumps([1]), as_npy(np.ones(3))])
def test_other_files(content, path):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="is not a kstarnn model file"):
        kstarnn.load(path)


@pytest.mark.parametrize("members", [{"a.npy": b""}, {"model.json": "[]"}, {"model.json": "{}"}])
def test_other_archives(members, path):
    with pytest.raises(ValueError, match="is not a kstarnn model file"):
        kstarnn.load(rezip(path, members))


def test_a_missing_file(path):
    with pytest.raises(FileNotFoundError):
        kstarnn.load(path)


def test_a_newer_format(parts, path):
    with pytest.raises(ValueError, match=r"version 4, from a newer kstarnn.*Upgrade"):
        kstarnn.load(rezip(path, described(parts, version=4)))


def test_a_file_that_was_zipped_again_or_has_new_fields_loads(parts, path):
    again = rezip(path, described(parts, comment="from a later release"), zipfile.ZIP_DEFLATED)
    assert kstarnn.load(again).n_samples_fit_ == 20


def test_a_file_cut_off_anywhere(parts, path):
    whole = path.read_bytes()
    for size in range(2, len(whole), 37):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cut off"):
            kstarnn.load(path)


def test_a_changed_byte_is_refused_or_harmless(parts, path, tmp_path):
    whole, refused = path.read_bytes(), 0
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            model = kstarnn.load(path)
        except ValueError:
            refused += 1
        else:
            kstarnn.save(model, tmp_path / "again")
            assert (tmp_path / "again").read_bytes() == whole
    assert refused > len(whole) / 6


def test_an_array_of_objects_is_never_unpickled(parts, path):
    parts["targets/codes.npy"] = as_npy(np.array([{}], object))
    with pytest.raises(ValueError, match="is not a plain array"):
        kstarnn.load(rezip(path, parts))


@pytest.mark.parametrize("shape", [(10**12, 1), (-20, -1), (19, 1)])
def test_a_declared_shape_is_checked_before_memory_is_taken(shape, parts, path):
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<i4", "fortran_order": False, "shape": shape})
    parts["targets/codes.npy"] = header.getvalue() + bytes(80)
    with pytest.raises(ValueError, match="does not fit its size"):
        kstarnn.load(rezip(path, parts))


def test_an_archive_that_unpacks_to_far_more_than_its_size(parts, path):
    parts["spare.npy"] = as_npy(np.zeros(1 << 22))
    with pytest.raises(ValueError, match=r"declares 33,.* bytes"):
        kstarnn.load(rezip(path, parts, zipfile.ZIP_DEFLATED))


@pytest.mark.parametrize(
    ("name", "at", "value"),
    [
        ("targets/codes", 3, 2),
        ("targets/codes", 3, -1),
        ("learned/points/columns", 3, 2),
        ("learned/points/starts", 3, 30),
        ("learned/points/starts", -1, 39),
        ("learned/points/values", 3, np.nan),
    ],
)
def test_values_that_do_not_fit(name, at, value, parts, path):
    array = np.load(io.BytesIO(parts[f"{name}.npy"]))
    array[at] = value
    with pytest.raises(ValueError, match=f"is damaged: {name} "):
        kstarnn.load(rezip(path, {**parts, f"{name}.npy": as_npy(array)}))


@pytest.mark.parametrize(
    "changes",
    [
        {"estimator": "load"},
        {"version": "1"},
        {"parameters": {"colour": 1}},
        {"parameters": {"ratio": {"dict": [[[1], 2]]}}},
        {"columns": {"count": 2, "names": ["a"]}},
        {"columns": {"count": 10**12}},
        {"extras": {"standardizer": [1]}},
    ],
)
def test_descriptions_that_do_not_fit(changes, parts, path):
    with pytest.raises(ValueError, match="is damaged"):
        kstarnn.load(rezip(path, described(parts, **changes)))


def test_a_metric_whose_matrix_is_too_small(path, rng):
    X = rng.uniform(size=(9, 3))
    kstarnn.save(
        kstarnn.KStarNeighborsRegressor(ratio=1, metric="mahalanobis").fit(X, X[:, 0]), path
    )
    parts = unzip(path)
    (name,) = (name for name in parts if "metric_options" in name)
    with pytest.raises(ValueError, match="VI that does not fit"):
        kstarnn.load(rezip(path, {**parts, name: as_npy(np.eye(2))}))


def test_labels_that_are_not_text(parts, path):
    parts["targets/classes/0/labels/array.npy"] = as_npy(np.uint32([65, 2**31]).view("U1"))
    with pytest.raises(ValueError, match="not Unicode"):
        kstarnn.load(rezip(path, parts))


def test_a_description_nested_without_end(parts, path):
    with pytest.raises(ValueError, match="is damaged"):
        kstarnn.load(rezip(path, {**parts, "model.json": "[" * 100_000}))


def spoiled_json(value):
    """Yield copies of `value` that have one part replaced. Of a list, only the first item."""
    yield from (None, -1, 10**9, "x")
    if isinstance(value, dict):
        for key, item in value.items():
            yield from ({**value, key: new} for new in spoiled_json(item))
    elif isinstance(value, list) and value:
        yield value[1:]
        yield from ([new, *value[1:]] for new in spoiled_json(value[0]))


def spoiled_files(parts):
    for description in spoiled_json(json.loads(parts["model.json"])):
        yield {**parts, "model.json": json.dumps(description)}
    for name in sorted(parts.keys() - {"model.json"}):
        array = np.load(io.BytesIO(parts[name]))
        changed = [array[1:], array[None]]
        if array.dtype.kind in "if":
            changed += [np.full_like(array, -100), np.full_like(array, 127)]
        yield from ({**parts, name: as_npy(new)} for new in changed)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_any_one_spoiled_part_is_refused_or_leaves_a_working_model(file, path):
    queries, refused = json.loads(file.with_suffix(".json").read_text())["queries"], 0
    for parts in spoiled_files(unzip(file)):
        try:
            model = kstarnn.load(rezip(path, parts))
        except ValueError:
            refused += 1
            continue
        ask = model.predict_set if is_classifier(model) else model.predict_interval
        assert len(ask(queries)) == len(queries)
    assert refused > 80


@pytest.mark.filterwarnings("ignore")
def test_a_spoiled_shape_or_drift_is_refused_or_leaves_a_working_model(path, rng, hasty):
    X = np.c_[np.arange(300), rng.uniform(size=300)]
    y = rng.poisson(X[:, 0] // 60 * 20)
    kstarnn.save(kstarnn.AutoKStarRegressor().fit(X, y, times=X[:, 0]).calibrate(X, y), path)
    good, refused = unzip(path), 0
    description = json.loads(good["model.json"])
    assert description["held_out"]["widths"][0]["drift"]["clock"] == 0
    own = {name: good[name] for name in good if "shapes" in name or "limits" in name}
    own["model.json"] = json.dumps({"held_out": description["held_out"]})
    for parts in spoiled_files(own):
        changes = json.loads(parts["model.json"])
        if not isinstance(changes, dict):
            continue
        spoiled = described({**good, **parts, "model.json": good["model.json"]}, **changes)
        try:
            model = kstarnn.load(rezip(path, spoiled))
        except ValueError:
            refused += 1
            continue
        assert not np.isnan(
            [model.predict_interval(X[:3]), model.predict_quantiles(X[:3], [0.1, 0.9])]
        ).any()
    assert refused > 80
