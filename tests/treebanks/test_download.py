"""Every source is pointed at a server on the loopback interface. No publisher is ever contacted."""

import hashlib
import io
import shutil
import socket
import ssl
import struct
import subprocess
import tarfile
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from mxtorch import MxtorchError, read_trees
from mxtorch.treebanks import download
from mxtorch.treebanks.download import cache_folder, fetch, sources, web
from mxtorch.treebanks.download.sources import SOURCES, manifest

PUBLISHED = dict(SOURCES)
PENN = "/craft/structural-annotation/treebank/penn"
GUM_SPLITS = (
    "# Splits\n\nProse.\n\n## dev\n\n  * GUM_news_a\n  * GUM_reddit_b\n\n## test\n\n  * GUM_court_c\n\n"
    "## test2\n\n  * GENTLE_legal_d\n  * GUM_news_z\n\n## train\n\n  * GUM_academic_e\n  * GUM_interview_f\n"
)


def tree(word):
    return f"( (NP (NN {word})) )\r\n".encode()


def archive(files, links=()):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as members:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            members.addfile(member, io.BytesIO(content))
        for name, target in links:
            member = tarfile.TarInfo(name)
            member.type, member.linkname = tarfile.SYMTYPE, target
            members.addfile(member)
    return packed.getvalue()


def masc_documents():
    return {f"any/layout/{Path(place).name}": tree(n) for n, place in enumerate(sources.listed_places().values())}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "LICENCE.txt")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


class Handler(BaseHTTPRequestHandler):
    """A page is bytes, a status, a function that answers, or a list of those to give by turns."""

    def do_GET(self):
        page = self.server.pages.get(self.path, 404)
        page = page.pop(0) if isinstance(page, list) else page
        if isinstance(page, int):
            self.send_error(page)
        elif callable(page):
            page(self)
        else:
            self.answer(200, {"Content-Length": len(page)}, page)

    def answer(self, status, headers, content=b""):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def change(monkeypatch):
    return lambda name, **fields: monkeypatch.setitem(SOURCES, name, SOURCES[name]._replace(**fields))


@pytest.fixture(autouse=True)
def pages(monkeypatch, change, tmp_path):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("MXTORCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(web, "_PAUSES", (0, 0))
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        for name in SOURCES:
            change(name, address=f"http://127.0.0.1:{server.server_port}/{name}", checksums={})
        ids = {"train": b"\xef\xbb\xbf1\r\n2\r\n", "dev": b"3\n\n", "test": b"4"}
        server.pages = {f"/craft/articles/ids/craft-ids-{split}.txt": text for split, text in ids.items()}
        server.pages |= {f"{PENN}/{n}.tree": tree(n) for n in (1, 2, 3, 4)}
        threading.Thread(target=server.serve_forever, args=[0.005]).start()
        yield server.pages
        server.shutdown()


def test_craft_is_split_by_the_publishers_lists_and_fetched_once(cli, pages, tmp_path):
    folder = tmp_path / "given" / "craft"
    status, out, _ = cli("download", "craft", "--cache", folder.parent)
    assert (status, out.splitlines()[1:]) == (0, ["Licence: CC BY 3.0", str(folder)])
    splits = ["train", "train", "dev", "test"]
    assert contents(folder) == {f"{split}/{n}.tree": tree(n) for n, split in enumerate(splits, 1)}
    assert len(list(read_trees(folder))) == 4
    assert "CC BY 3.0" in (folder / "LICENCE.txt").read_text()
    pages.clear()
    assert cli("download", "craft", "--cache", folder.parent) == (0, out, "")
    assert list(folder.parent.iterdir()) == [folder]


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_gum_keeps_the_open_genres(pages, line_end):
    wanted = {"news_a": "dev", "court_c": "test", "academic_e": "train", "interview_f": "train"}
    pages["/gum/splits.md"] = GUM_SPLITS.replace("\n", line_end).encode()
    pages |= {f"/gum/const/GUM_{name}.ptb": tree(name) for name in wanted}
    assert contents(fetch("gum")) == {f"{split}/GUM_{name}.ptb": tree(name) for name, split in wanted.items()}


def test_masc_is_found_by_name_and_the_rest_is_held_out(pages, change):
    others = {"a/new.mrg": tree("new"), "a/wsj_0006.mrg": tree("wsj"), "a/._new.mrg": b"\0", "a/README": b"Hello"}
    pages["/moved"] = archive(masc_documents() | others | {"b/copy.mrg": tree(0).replace(b"\r\n", b"\n")})
    pages["/masc"] = lambda request: request.answer(302, {"Location": "/moved"})
    change("masc", checksums={"archive": hashlib.sha256(pages["/moved"]).hexdigest()})
    expected = {place: tree(n) for n, place in enumerate(sources.listed_places().values())}
    assert contents(fetch("masc")) == expected | {"test/unsorted/new.mrg": tree("new")}
    assert "dev/fiction/lw1.mrg" in expected


def test_masc_has_no_test_split_if_a_listed_document_may_have_been_renamed(cli, pages):
    documents = masc_documents()
    documents["renamed.mrg"] = documents.pop("any/layout/lw1.mrg")
    pages["/masc"] = archive(documents)
    status, _, err = cli("download", "masc")
    assert (status, "dev/fiction/lw1.mrg" in err) == (0, True)
    assert {path.name for path in fetch("masc").iterdir()} == {"train", "dev", "unassigned", "LICENCE.txt"}


def test_an_archives_paths_and_links_never_reach_the_disk(pages, tmp_path):
    odd = {"../../up.mrg": tree("up"), f"{tmp_path}/absolute.mrg": tree("absolute"), "..\\back.mrg": tree("back")}
    pages["/masc"] = archive(masc_documents() | odd, links=[("link.mrg", "any/layout/lw1.mrg")])
    fetch("masc")
    unlisted = set(contents(tmp_path)) - {f"cache/masc/{place}" for place in sources.listed_places().values()}
    assert unlisted == {"cache/masc/test/unsorted/up.mrg", "cache/masc/test/unsorted/absolute.mrg"}


def refusal(cli, name):
    """The error's line, once it is clear that nothing was left behind."""
    status, out, err = cli("download", name)
    assert (status, out, list(cache_folder().iterdir())) == (2, "", [])
    assert err.splitlines()[-1].startswith("mxtorch: ")
    return err.splitlines()[-1]


@pytest.mark.parametrize(
    ("path", "page", "cause"),
    [
        (f"{PENN}/4.tree", 404, "404"),
        (f"{PENN}/4.tree", 503, "try again later"),
        (f"{PENN}/4.tree", b"<html>Sign in</html>", "not a file of trees"),
        (f"{PENN}/4.tree", lambda request: request.answer(200, {"Content-Length": 99}, b"( (NP"), "broke off"),
        (f"{PENN}/4.tree", lambda request: None, "broke off"),
        ("/craft/articles/ids/craft-ids-dev.txt", b"../3\n", "not a list"),
        ("/gum/splits.md", b"<html>Sign in</html>", "not a list"),
        ("/masc", b"<html>Sign in</html>", "cannot be unpacked"),
        ("/masc", archive(masc_documents())[:2000], "cannot be unpacked"),
        ("/masc", archive({"other.mrg": tree("other")}), "not in this archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_gets_one_line_and_leaves_nothing(cli, pages, path, page, cause):
    pages[path] = page
    assert cause in refusal(cli, path.split("/")[1])


@pytest.mark.parametrize(("name", "part"), [("craft", "dev"), ("masc", "archive")])
def test_a_wrong_checksum_is_refused(cli, pages, change, name, part):
    pages["/masc"] = archive(masc_documents())
    change(name, checksums={part: "0" * 64})
    assert "checksum" in refusal(cli, name)


@pytest.mark.parametrize(("module", "limit"), [(web, "MAX_BYTES"), (sources, "_MAX_UNPACKED")])
def test_too_much_is_refused(cli, pages, monkeypatch, module, limit):
    pages["/masc"] = archive(masc_documents())
    monkeypatch.setattr(module, limit, 100)
    assert "over 100 bytes" in refusal(cli, "masc")


def test_offline_and_stalled(cli, change, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        change("gum", address=f"http://127.0.0.1:{silent.getsockname()[1]}")
        assert "offline" in refusal(cli, "gum")
        silent.listen()
        monkeypatch.setattr(web, "_TIMEOUT", 0.05)
        assert "stalled" in refusal(cli, "gum")


def test_a_busy_server_is_asked_again(pages):
    pages[f"{PENN}/3.tree"] = [429, 503, tree(3)]
    assert contents(fetch("craft"))["dev/3.tree"] == tree(3)


def reset(request):
    request.answer(200, {"Content-Length": 99}, b"( (NP")
    request.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    request.connection.close()


@pytest.mark.parametrize("fault", [reset, lambda request: None, lambda request: time.sleep(0.7)])
def test_a_reset_or_a_stall_is_retried(pages, monkeypatch, fault):
    monkeypatch.setattr(web, "_TIMEOUT", 0.5)
    monkeypatch.setattr(web, "_PAUSES", (0,) * 9)  # a busy machine may stall too
    pages[f"{PENN}/3.tree"] = [fault, *[tree(3)] * 9]
    assert web.get(f"{SOURCES['craft'].address}{PENN.removeprefix('/craft')}/3.tree") == tree(3)


def test_a_split_with_no_checksum_is_named(cli):
    assert "test split: not verified" in cli("download", "craft")[2]


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_https_is_never_left_for_http(pages, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*command.split(), *options], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    pages["/masc"] = unread = [b"plain"]
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.pages = {
            "/file": b"secure",
            "/moved": lambda request: request.answer(302, {"Location": "/file", "Content-Length": 0}),
            "/plain": lambda request: request.answer(302, {"Location": SOURCES["masc"].address}),
        }
        threading.Thread(target=server.serve_forever, args=[0.005]).start()
        try:
            address = f"https://127.0.0.1:{server.server_port}"
            with pytest.raises(MxtorchError, match="certificate is not trusted"):
                web.get(f"{address}/file")
            monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
            assert web.get(f"{address}/moved") == b"secure"
            with pytest.raises(MxtorchError, match="not HTTPS"):
                web.get(f"{address}/plain")
        finally:
            server.shutdown()
    assert unread == [b"plain"]


def test_a_users_files_are_never_replaced(tmp_path):
    (tmp_path / "craft").mkdir()
    (tmp_path / "craft" / "notes").write_text("mine")
    with pytest.raises(MxtorchError, match="in the way"):
        fetch("craft", tmp_path)
    with pytest.raises(MxtorchError, match="cannot be written"):
        fetch("craft", tmp_path / "craft" / "notes")
    assert contents(tmp_path) == {"craft/notes": b"mine"}
    (tmp_path / "craft" / "notes").unlink()
    assert len(contents(fetch("craft", tmp_path))) == 4


def test_the_quicker_of_two_downloads_is_kept(pages):
    def after_another_has_finished(request):
        for split in ("train", "dev"):
            (cache_folder() / "craft" / split).mkdir(parents=True)
            (cache_folder() / "craft" / split / "first.tree").touch()
        request.answer(200, {}, tree(4))

    pages[f"{PENN}/4.tree"] = after_another_has_finished
    assert set(contents(fetch("craft").parent)) == {"craft/train/first.tree", "craft/dev/first.tree"}


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(MxtorchError, match="did you mean 'craft'"):
        fetch("kraft")


def test_the_cache_is_the_flag_then_the_variable_then_the_platforms(monkeypatch, tmp_path):
    assert (cache_folder("flag"), cache_folder()) == (Path("flag"), tmp_path / "cache")
    monkeypatch.setenv("MXTORCH_CACHE", "")
    assert cache_folder().name == "mxtorch"
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))
    folders = [download._user_cache(platform) for platform in ("linux", "darwin", "win32")]
    assert folders == [Path.home() / ".cache", Path.home() / "Library/Caches", tmp_path]


@pytest.mark.parametrize("name", ["craft", "gum"])
@pytest.mark.parametrize("split", ["train", "dev"])
def test_the_checksums_are_those_of_the_real_splits(data, name, split):
    files = contents(data / "treebanks" / name / split)
    assert hashlib.sha256(manifest(files)).hexdigest() == PUBLISHED[name].checksums[split]
    assert all(content.lstrip().startswith(b"(") for content in files.values())


def test_the_listed_masc_documents_are_the_real_splits(data):
    real = {f"{split}/{path}" for split in ("train", "dev") for path in contents(data / "treebanks/masc" / split)}
    assert set(sources.listed_places().values()) == real
