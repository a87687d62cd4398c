import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from kstarnn._paper import sources
from kstarnn._paper.datasets import DATASETS


def made_up_file(dataset):
    """Random numbers in the shape and the layout of the archive's own file."""
    (n_rows, width), rng = dataset.shape, np.random.default_rng(0)
    cells = rng.random(dataset.shape).round(3).astype(str)
    names = [f"x{at}" for at in range(width)]
    if dataset.labels:
        cells[:, -1] = np.array(dataset.labels)[np.arange(n_rows) % 2]
    if dataset.name == "popfailures":
        cells[:, 0], cells[:, 1] = np.add(np.divmod(np.arange(n_rows), 180), 1)
    head, separator, ending = {
        "qsar": ([], ";", "\r\n"),
        "diabetes": (
            ["@relation dr", *(f"@attribute {x} numeric" for x in names), "@data"],
            ",",
            "\n",
        ),
        "popfailures": (["  ".join(["Study", "Run", *names[2:]])], "     ", "\n"),
        "slump": ([",".join(["No", *names[1:]])], ",", "\r\n"),
        "yacht": ([], " ", "\n"),
    }.get(dataset.name, ([], ",", "\n"))
    lines = [*head, *map(separator.join, cells)]
    if dataset.name == "yacht":
        lines[5], lines[9] = lines[5].replace(" ", "  ", 1), lines[9] + " "
        lines.append("")
    return (ending.join(lines) + ending).encode()


@pytest.fixture
def files():
    return {dataset.location: made_up_file(dataset) for dataset in DATASETS}


@pytest.fixture
def folder(tmp_path, files):
    (tmp_path / "data").mkdir()
    for location, content in files.items():
        (tmp_path / "data" / location.rpartition("/")[2]).write_bytes(content)
    return tmp_path / "data"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """Every test here is offline: the archive is a port that we hold and do not listen on."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(sources, "user_cache_path", lambda name: tmp_path / name)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(sources, "ARCHIVE", f"http://127.0.0.1:{closed.getsockname()[1]}/")
        yield sources.cache_folder()


@pytest.fixture
def server(cache, files, monkeypatch):
    """Serves `files`. An entry may be a function, which then answers the request itself."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests.append(self.path[1:])
            content = files.get(self.path[1:])
            if callable(content):
                content(self)
            elif content is None:
                self.send_error(404)
            else:
                self.answer(content, len(content))

        def answer(self, content, length):
            self.send_response(200)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.finished = [], threading.Event()
        running.handle_error = lambda *_: None  # A client that gives up breaks the pipe.
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(sources, "ARCHIVE", f"http://127.0.0.1:{running.server_port}/")
        yield running
        running.finished.set()
        running.shutdown()
