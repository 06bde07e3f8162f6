"""The bundled tables, and the Colorado download against a server on this machine."""

import hashlib
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pooch
import pytest

from cokrige import InputError, datasets

# Invented values, laid out like the authors' file.
CONTENT = b"Minimum Maximum Longitude Latitude\n1.5 2.5 -105 39\n-1 -2 -104 40\n0 3 -106 38\n"
NAME = datasets._COLORADO_FILE


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests += 1
        server.awake.wait(30)
        if not server.closing:
            self.send_response(server.status)
            self.send_header("Content-Length", str(len(server.body)))
            self.end_headers()
            self.wfile.write(server.body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Stand in for the authors' repository and the user's cache, in every test here."""
    local = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    local.requests, local.status, local.body, local.closing = 0, 200, CONTENT, False
    local.awake, local.cache = threading.Event(), tmp_path / "cache"
    local.awake.set()
    threading.Thread(target=local.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setattr(datasets, "_COLORADO_URL", f"http://127.0.0.1:{local.server_port}/{NAME}")
    monkeypatch.setattr(datasets, "_COLORADO_SHA256", hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setattr(pooch, "os_cache", lambda _: local.cache)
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


def test_a_cache_that_cannot_be_made_gives_none(server):
    server.cache.write_text("A file is in the folder's way.")
    assert datasets.colorado() is None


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
