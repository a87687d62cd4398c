"""Load the paper's tables from a user's folder, or download them into a cache."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import urlopen

from platformdirs import user_cache_path

from kstarnn._paper.datasets import DATASETS, Data, Dataset
from kstarnn._tables.atomic import atomic_write

ARCHIVE = "https://archive.ics.uci.edu/ml/machine-learning-databases/"

# A download fails after this many seconds without data, or four times as many in all.
_TIMEOUT = 30.0
# The largest table has 250 kB, so a file above this size cannot be one of them.
_MAX_BYTES = 1 << 22


def cache_folder() -> Path:
    return user_cache_path("kstarnn") / "uci"


def from_folder(folder: Path) -> dict[str, Data]:
    """Read every table from `folder`, and never use the network."""
    if not folder.is_dir():
        raise ValueError(f"There is no folder {folder}. {_instructions(DATASETS, folder)}")
    if absent := [dataset for dataset in DATASETS if not (folder / dataset.file_name).is_file()]:
        raise ValueError(f"Some tables are missing. {_instructions(absent, folder)}")
    return {dataset.name: dataset.read(folder / dataset.file_name) for dataset in DATASETS}


def from_archive(announce: Callable[[str], object]) -> dict[str, Data]:
    """Read every table from the cache, and first download any that is absent or damaged."""
    folder = cache_folder()
    tables = {}
    for dataset in DATASETS:
        with suppress(OSError, ValueError):
            tables[dataset.name] = dataset.read(folder / dataset.file_name)
    absent = [dataset for dataset in DATASETS if dataset.name not in tables]
    for index, dataset in enumerate(absent):
        announce(f"Downloading {ARCHIVE}{dataset.location}")
        try:
            tables[dataset.name] = _download(dataset, folder)
        except (OSError, HTTPException, ValueError) as error:
            cause = str(getattr(error, "reason", error)).rstrip(".")
            raise OSError(
                f"Could not download {dataset.file_name}: {cause}. "
                f"{_instructions(absent[index:], folder)}"
                "\nOr keep all eight in any folder, and name it with --data."
            ) from error
    return {dataset.name: tables[dataset.name] for dataset in DATASETS}


def _instructions(absent: Sequence[Dataset], folder: Path) -> str:
    addresses = "".join(f"\n  {ARCHIVE}{dataset.location}" for dataset in absent)
    return f"Put these files, under the same names, in {folder}:{addresses}"


def _download(dataset: Dataset, folder: Path) -> Data:
    """Download a table, and cache it only if it parses as the expected one."""
    content = _fetch(ARCHIVE + dataset.location)
    with TemporaryDirectory() as scratch:
        draft = Path(scratch, dataset.file_name)
        draft.write_bytes(content)
        data = dataset.read(draft)
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_write(folder / dataset.file_name) as stream:
        stream.write(content)
    return data


def _fetch(address: str) -> bytes:
    content = bytearray()
    deadline = time.monotonic() + 4 * _TIMEOUT
    with urlopen(address, timeout=_TIMEOUT) as response:
        while part := response.read1(1 << 16):
            content += part
            if len(content) > _MAX_BYTES:
                raise ValueError("the file is far larger than the table")
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        # `length` counts the bytes that the server announced and has not sent.
        if response.length:
            raise ConnectionError("the connection closed early")
    return bytes(content)
