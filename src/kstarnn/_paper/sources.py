"""Where the tables come from: a folder of the user's, or the archive by way of a cache."""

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

_TIMEOUT = 30.0  # Seconds of silence. A whole file gets four times as long.
_MOST_BYTES = 1 << 22  # The largest table has 250 kB.


def cache_folder() -> Path:
    return user_cache_path("kstarnn") / "uci"


def from_folder(folder: Path) -> dict[str, Data]:
    """Read every table from `folder`, and never use the network."""
    if not folder.is_dir():
        raise ValueError(f"There is no folder {folder}. {_instructions(DATASETS, folder)}")
    if absent := [one for one in DATASETS if not (folder / one.file_name).is_file()]:
        raise ValueError(f"Some tables are missing. {_instructions(absent, folder)}")
    return {one.name: one.read(folder / one.file_name) for one in DATASETS}


def from_archive(announce: Callable[[str], object]) -> dict[str, Data]:
    """Read every table from the cache, and first download any that is absent or damaged."""
    folder, tables = cache_folder(), {}
    for one in DATASETS:
        with suppress(OSError, ValueError):
            tables[one.name] = one.read(folder / one.file_name)
    absent = [one for one in DATASETS if one.name not in tables]
    for at, one in enumerate(absent):
        announce(f"Downloading {ARCHIVE}{one.location}")
        try:
            tables[one.name] = _download(one, folder)
        except (OSError, HTTPException, ValueError) as error:
            cause = str(getattr(error, "reason", error)).rstrip(".")
            raise OSError(
                f"Could not download {one.file_name}: {cause}. {_instructions(absent[at:], folder)}"
                "\nOr keep all eight in any folder, and name it with --data."
            ) from error
    return {one.name: tables[one.name] for one in DATASETS}


def _instructions(absent: Sequence[Dataset], folder: Path) -> str:
    addresses = "".join(f"\n  {ARCHIVE}{one.location}" for one in absent)
    return f"Put these files, under the same names, in {folder}:{addresses}"


def _download(dataset: Dataset, folder: Path) -> Data:
    """Only a file that reads as the right table reaches the cache."""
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
    content, deadline = bytearray(), time.monotonic() + 4 * _TIMEOUT
    with urlopen(address, timeout=_TIMEOUT) as response:
        while part := response.read1(1 << 16):
            content += part
            if len(content) > _MOST_BYTES:
                raise ValueError("the file is far larger than the table")
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        if response.length:  # Bytes that the server promised and did not send.
            raise ConnectionError("the connection closed early")
    return bytes(content)
