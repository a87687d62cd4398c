import pytest
from numpy.testing import assert_array_equal

from kstarnn._paper import sources
from kstarnn._paper.datasets import DATASETS

SHAPES_IN_THE_PAPER = {
    "qsar": (1055, 41),
    "diabetes": (1151, 19),
    "popfailures": (360, 18),
    "sonar": (208, 60),
    "ionosphere": (351, 34),
    "fertility": (100, 9),
    "slump": (103, 9),
    "yacht": (308, 6),
}
QSAR, YACHT = DATASETS[0], DATASETS[-1]
SLUMP = DATASETS[-2]


@pytest.fixture
def two_tables(monkeypatch):
    monkeypatch.setattr(sources, "DATASETS", (SLUMP, YACHT))


def test_tables_are_downloaded_once_and_prepared(server, cache):
    messages = []
    tables = sources.from_archive(messages.append)
    assert {name: X.shape for name, (X, _) in tables.items()} == SHAPES_IN_THE_PAPER
    assert_array_equal(tables["sonar"][1][:4], [0, 1, 0, 1])
    assert_array_equal(sources.from_archive(messages.append)["yacht"][0], tables["yacht"][0])
    assert server.requests == [one.location for one in DATASETS]
    assert len(messages) == len(list(cache.iterdir())) == 8


@pytest.mark.usefixtures("two_tables")
def test_a_damaged_cached_file_is_replaced(server, cache, files):
    sources.from_archive(print)
    (cache / YACHT.file_name).write_bytes(files[YACHT.location][:500])
    sources.from_archive(print)
    assert server.requests[2:] == [YACHT.location]
    assert (cache / YACHT.file_name).read_bytes() == files[YACHT.location]


def drip(request):
    request.answer(b"", 10**6)
    while not request.server.finished.wait(0.01):
        request.wfile.write(b"1")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda whole: None, "Not Found"),
        (lambda whole: b"<html><body>Sign in to this network</body></html>", "not the yacht table"),
        (lambda whole: whole.split(b"\n", 1)[1], "307 rows and 7 columns, and should have 308"),
        (lambda whole: b"1" * (1 << 23), "far larger"),
        (lambda whole: lambda request: request.answer(whole[:-3], len(whole)), "closed early"),
        (lambda whole: lambda request: request.server.finished.wait(), "timed out"),
        (lambda whole: drip, "timed out"),
    ],
)
@pytest.mark.usefixtures("two_tables")
def test_a_failed_download_leaves_no_file_and_keeps_the_rest(
    server, cache, files, monkeypatch, fault, cause
):
    sources.from_archive(print)
    (cache / YACHT.file_name).unlink()
    if cause == "timed out":
        monkeypatch.setattr(sources, "_TIMEOUT", 0.1)
    files[YACHT.location] = fault(files[YACHT.location])
    with pytest.raises(OSError, match=cause) as raised:
        sources.from_archive(print)
    assert YACHT.location in str(raised.value)
    assert SLUMP.location not in str(raised.value)
    assert list(cache.iterdir()) == [cache / SLUMP.file_name]


def test_offline_it_says_which_files_to_put_where(cache):
    with pytest.raises(OSError, match="Could not download") as raised:
        sources.from_archive(print)
    for text in (str(cache), "--data", *(sources.ARCHIVE + one.location for one in DATASETS)):
        assert text in str(raised.value)


def test_a_folder_that_lacks_a_table_downloads_nothing(server, folder):
    (folder / YACHT.file_name).unlink()
    with pytest.raises(ValueError, match=r"missing\. Put .*\n.*yacht_hydrodynamics\.data$"):
        sources.from_folder(folder)
    with pytest.raises(ValueError, match="There is no folder"):
        sources.from_folder(folder / "absent")
    assert not server.requests


@pytest.mark.parametrize(("old", "new"), [(b";RB", b";maybe"), (b"0.857;", b";")])
def test_an_unexpected_cell_is_named(folder, files, old, new):
    (folder / QSAR.file_name).write_bytes(files[QSAR.location].replace(old, new, 1))
    with pytest.raises(ValueError, match=r"biodeg\.csv is not the qsar table\. Row \d+, column"):
        sources.from_folder(folder)
