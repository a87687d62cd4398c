import csv
import io
import json
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from kstarnn._cli import main

TOWNS = ["Zürich", "Genève", "Köln"]


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))

    @property
    def json(self):
        return json.loads(self.out)

    def numbers(self, name):
        return np.array([float(row[name]) for row in self.rows])


def call(*arguments):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return Result(stop.value.code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def succeed(*arguments):
    result = call(*arguments)
    assert result.status == 0, result.err
    return result


@pytest.fixture(scope="session")
def run():
    """Run a command that must succeed."""
    return succeed


@pytest.fixture(scope="session")
def refuse():
    """Run a command that must fail briefly, and return its message."""

    def refuse(*arguments):
        result = call(*arguments)
        message = result.err[result.err.index("error: ") :]
        assert result.status != 0
        assert len(message.splitlines()) <= 2
        return message

    return refuse


def write_sales(path, rows, seed):
    rng = np.random.default_rng(seed)
    lines = ["id,town,area,noise,sold,garden,price"]
    for row in range(rows):
        town, area, garden = rng.integers(3), round(rng.uniform(30, 200), 1), rng.random() < 0.5
        sold = date(2023, 1, 1) + timedelta(int(rng.integers(700)))
        price = area * (30 + 9 * town) + 90 * garden + 80 * rng.normal()
        noise = f"{rng.normal():.2f}"
        lines.append(f"{row:03},{TOWNS[town]},{area},{noise},{sold},{garden},{price:.2f}")
    path.write_text("\n".join(lines) + "\n", "utf-8")


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """A folder with sales.csv, new.csv, and models of the price and of the town."""
    folder = tmp_path_factory.mktemp("shop")
    write_sales(folder / "sales.csv", 150, seed=0)
    write_sales(folder / "new.csv", 40, seed=1)
    with chdir(folder):
        succeed("fit", "sales.csv", "-t", "price", "-o", "price.kstar")
        succeed("fit", "sales.csv", "-t", "price", "-o", "plain.kstar", "--plain")
        succeed("fit", "sales.csv", "-t", "town", "-o", "town.kstar")
    return folder


@pytest.fixture(autouse=True)
def workplace(shop, tmp_path, monkeypatch):
    """Work in a folder of the test's own, among copies of the shop's files."""
    for file in shop.iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def write():
    def write(name, *lines):
        Path(name).write_text("\n".join(lines) + "\n", "utf-8")
        return name

    return write


@pytest.fixture
def sales():
    """The rows of sales.csv as typed, to edit and write again with `save_rows`."""
    with Path("sales.csv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="session")
def save_rows():
    def save_rows(name, rows):
        with Path(name).open("w", encoding="utf-8", newline="") as stream:
            writer = csv.DictWriter(stream, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        return name

    return save_rows
