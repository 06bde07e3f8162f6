"""The bundled tables, and the downloads against a server on this machine."""

import hashlib
import logging
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import platformdirs
import pytest

from cokrige import InputError, datasets

# Invented values, laid out like the authors' file.
CONTENT = b"Minimum Maximum Longitude Latitude\n1.5 2.5 -105 39\n-1 -2 -104 40\n0 3 -106 38\n"
NAME = "COTemp20040919.txt"
SOIL = (
    b"field\tsample\tx\ty\tnitro\tcarbon\n"
    b"Davis\t1\t0\t5\t0.5\t7\nOakley\t1\t0\t5\t0.25\t2\nOakley\t2\t3\t4\t0.125\t4\n"
)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests += 1
        server.awake.wait(30)
        if not server.closing:
            self.send_response(server.status)
            self.send_header("Content-Length", str(len(server.body)))
            self.end_headers()
            with suppress(OSError):  # The client may have given up.
                self.send_body()

    def send_body(self):
        server = self.server
        if not server.pause:
            self.wfile.write(server.body)
            return
        for byte in server.body:
            self.wfile.write(bytes([byte]))
            threading.Event().wait(0 if server.closing else server.pause)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Stand in for the repositories and the user's cache, in every test here."""
    local = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    local.requests, local.status, local.body, local.closing = 0, 200, CONTENT, False
    local.awake, local.cache = threading.Event(), tmp_path / "cache"
    local.pause = 0
    local.awake.set()
    threading.Thread(target=local.serve_forever, args=[0.01], daemon=True).start()
    address = f"http://127.0.0.1:{local.server_port}"
    for name in datasets.EXTERNAL:
        digest = hashlib.sha256(SOIL if "soil" in name else CONTENT).hexdigest()
        monkeypatch.setitem(datasets.EXTERNAL, name, datasets.Source(address, digest))
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda _: local.cache)
    datasets._spare_folder.cache_clear()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("COKRIGE_DATA", raising=False)
    yield local
    local.closing = True
    local.awake.set()
    local.shutdown()
    local.server_close()


def test_the_file_is_downloaded_once_and_quietly(server, capfd):
    data = datasets.colorado()
    assert data.variables == ("tmin", "tmax")
    assert not data.lonlat
    assert data.values.tolist() == [[1.5, 2.5], [-1, -2], [0, 3]]
    assert data.sites.tolist() == [[-105, 39], [-104, 40], [-106, 38]]
    assert len(datasets.colorado()) == 6
    assert server.requests == 1
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("status", "body"), [(200, CONTENT + b"9 9 9 9\n"), (404, CONTENT)])
def test_a_wrong_or_missing_download_is_not_kept(server, status, body):
    server.status, server.body = status, body
    assert datasets.colorado() is None
    assert server.requests == 1
    assert not list(server.cache.iterdir())


def test_a_damaged_copy_in_the_cache_is_replaced(server):
    server.cache.mkdir()
    (server.cache / NAME).write_bytes(CONTENT[:40])
    assert len(datasets.colorado()) == 6
    assert (server.cache / NAME).read_bytes() == CONTENT


def test_a_silent_server_is_given_up_on(server):
    # A client that waited half a minute would get the file.
    server.awake.clear()
    assert datasets.colorado() is None
    assert server.requests == 1


def test_a_trickle_is_given_up_on(server, monkeypatch):
    # Each byte comes in time for the socket, so a client that kept no clock would get the file.
    monkeypatch.setattr(datasets, "_PATIENCE", 0.5)
    server.pause = 0.1
    assert datasets.colorado() is None


def test_an_oversized_reply_is_not_read_to_its_end(server):
    server.body = bytes(3 * datasets._MOST_BYTES)
    received = datasets._download(datasets.EXTERNAL[NAME].folder)
    assert 0 < len(received) <= datasets._MOST_BYTES


def test_the_file_comes_once_where_no_cache_can_be_made(server):
    server.cache.write_text("A file is in the folder's way.")
    assert len(datasets.colorado()) == 6
    assert datasets.colorado_file().read_bytes() == CONTENT
    assert server.requests == 1


def test_a_download_changes_no_filter_or_logger():
    def state():
        loggers = logging.root.manager.loggerDict.values()
        return list(warnings.filters), [getattr(each, "level", None) for each in loggers]

    before = state()
    assert datasets.external_file("AllSatelliteTemps.RData").read_bytes() == CONTENT
    assert state() == before


def test_waynick_gives_one_field(server):
    server.body = SOIL
    data = datasets.waynick()
    assert (data.variables, data.coords) == (("nitrogen", "carbon"), ("x", "y"))
    assert data.sites.tolist() == [[0, 5], [3, 4]]
    np.testing.assert_allclose(data.values, np.log([[0.25, 2], [0.125, 4]]))
    assert datasets.waynick("Davis", log=False).values.tolist() == [[0.5, 7]]


def test_waynick_is_none_without_its_file(server):
    server.status = 404
    assert datasets.waynick() is None


def test_a_misspelt_field_or_file_is_refused_before_any_download(server):
    with pytest.raises(InputError, match="Did you mean 'Oakley'"):
        datasets.waynick("oakly")
    with pytest.raises(InputError, match="no external file"):
        datasets.external_file("soil.csv")
    assert server.requests == 0


def test_the_named_folder_is_looked_at_alone(server, monkeypatch, tmp_path):
    assert datasets.colorado() is not None
    monkeypatch.setenv("COKRIGE_DATA", str(tmp_path))
    assert datasets.colorado() is None
    (tmp_path / NAME).write_bytes(CONTENT)
    assert datasets.colorado_file() == tmp_path / NAME
    assert server.requests == 1


def test_another_file_in_the_named_folder_is_refused(server, monkeypatch, tmp_path):
    monkeypatch.setenv("COKRIGE_DATA", str(tmp_path))
    (tmp_path / NAME).write_bytes(CONTENT[:40])
    with pytest.raises(InputError, match="not the authors' file"):
        datasets.colorado()
    assert server.requests == 0


def test_jupyter_without_widgets_gets_no_warning(monkeypatch, tmp_path):
    monkeypatch.setenv("COKRIGE_DATA", str(tmp_path))
    code = """
import sys, cokrige
from types import SimpleNamespace as Mock
sys.modules["IPython"] = Mock(get_ipython=lambda: Mock(config=["IPKernelApp"]))
sys.modules["ipywidgets"] = None
print(cokrige.datasets.colorado())
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("None\n", "")


@pytest.mark.parametrize(
    ("name", "rows"), [("weather", 157), ("meuse", 155), ("jura", 359), ("colorado_1997", 153)]
)
def test_bundled_tables_have_their_rows(name, rows):
    assert len(datasets.table(name)) == rows


def test_a_misspelt_table_gets_the_near_name():
    with pytest.raises(InputError, match="Did you mean 'meuse'"):
        datasets.table("muese")
