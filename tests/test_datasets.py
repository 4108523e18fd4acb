import hashlib
import importlib.util
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest
from safetensors.torch import load_file

import torchsphere as ts
from tests.data.checks import assert_places, assert_same
from torchsphere import datasets
from torchsphere.datasets import downloaded, packaged

ROWS = {
    "ardo": 239,
    "comets": 784,
    "volcano": 827,
    "earthquake": 6120,
    "flood": 4875,
    "fire": 12809,
}
CONTENT = b"# made up\n10,20\n-30,140\n"
PLACES = [(10, 20), (-30, 140)]


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Downloads meet a loopback port that refuses them, and the cache is empty."""
    monkeypatch.setenv("TORCHSPHERE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(downloaded, "_HOST", f"http://127.0.0.1:{closed.getsockname()[1]}")
        yield


@pytest.fixture
def cached(monkeypatch, tmp_path):
    """Gives the volcano set the sum of `CONTENT`, and returns its place in the cache."""
    monkeypatch.delenv("TORCHSPHERE_DATA", raising=False)
    sha256 = hashlib.sha256(CONTENT).hexdigest()
    small = downloaded._FILES["volcano"]._replace(sha256=sha256)
    monkeypatch.setitem(downloaded._FILES, "volcano", small)
    return tmp_path / "cache" / "datasets" / "volerup.csv"


@pytest.fixture
def server(offline, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(server.content)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.status, server.content = [], 200, CONTENT
        monkeypatch.setattr(downloaded, "_HOST", f"http://127.0.0.1:{server.server_port}")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ROWS)
def test_each_set_has_its_rows(data_folder, name):
    points = datasets.load(name).numpy()
    assert (points.shape, points.dtype) == ((ROWS[name], 3), np.float64)
    assert_same(np.linalg.norm(points, axis=1), np.ones(ROWS[name]))


def test_fire_keeps_its_first_row(data_folder):
    assert_places(datasets.load("fire"), np.loadtxt(data_folder / "fire.csv", delimiter=","))


def test_ardo_is_of_one_polarity_and_points_down(data_folder):
    points = datasets.load("ardo")
    signs = (points * ts.read_directions(data_folder / "samples" / "ardo.csv")).sum(1)
    assert_same(signs.abs(), np.ones(239))
    assert (signs < 0).sum() == 157
    assert points.mean(0)[2] > 0


def test_comets_are_orbit_normals(data_folder):
    frame = pd.read_csv(data_folder / "comets-accessed-2022-05-28.csv")
    kept = frame.query("per_y < 200 and not frag and `class` not in ['HYP', 'PAR']")
    i, node = np.radians(kept[["i", "om"]].to_numpy()).T
    normals = np.stack([np.sin(i) * np.sin(node), -np.sin(i) * np.cos(node), np.cos(i)], -1)
    assert_same(datasets.load("comets"), normals)


def test_rna_is_seven_angles_in_groups(data_folder):
    frame = pd.read_csv(data_folder / "rna.tsv", sep="\t", header=None, dtype={0: str})
    points, angles = datasets.load("rna").numpy(), np.radians(frame.iloc[:, 2:].to_numpy())
    assert points.shape == (9478, 14)
    assert_same(points[:, ::2], np.cos(angles))
    assert_same(points[:, 1::2], np.sin(angles))
    assert datasets.groups("rna") == frame[0].tolist()
    assert datasets.open_rows("rna").source.spaces == [2] * 7


@pytest.fixture
def cities(monkeypatch, tmp_path):
    """A made-up package of three places, two of which share a name."""
    records = [("Upper Ford", 10, 20), ("Saltmarsh", -30, 140), ("Upper Ford", 5, 6)]
    keys = ("geonameid", "name", "latitude", "longitude")
    content = {9 - i: dict(zip(keys, (i, *r), strict=True)) for i, r in enumerate(records)}
    (tmp_path / "towns-1.dist-info").mkdir()
    (tmp_path / "towns-1.dist-info" / "METADATA").write_text("Name: towns\nVersion: 1\n")
    (path := tmp_path / "towns" / "all.json").parent.mkdir()
    path.write_text(json.dumps(content))
    monkeypatch.syspath_prepend(tmp_path)
    sha256 = hashlib.sha256(path.read_bytes()).hexdigest()
    monkeypatch.setattr(packaged, "_CITIES", packaged._File("towns", "1", "all.json", sha256))
    return path


def test_places_keep_their_order_and_outlive_a_damaged_cache(cities, tmp_path):
    assert_places(datasets.load("places"), [*PLACES, (5, 6)])
    (kept,) = (tmp_path / "cache" / "datasets").iterdir()
    kept.write_bytes(kept.read_bytes()[:-8])
    assert_places(datasets.load("places"), [*PLACES, (5, 6)])
    cities.unlink()
    assert_places(datasets.load("places"), [*PLACES, (5, 6)])


def test_a_missing_or_different_package_is_named(cities, monkeypatch):
    cities.write_text("{}")
    with pytest.raises(ts.InputError, match=r"all\.json is not the file.*pip install towns==1"):
        datasets.load("places")
    monkeypatch.setattr(packaged, "_CITIES", packaged._CITIES._replace(package="no-towns"))
    with pytest.raises(ts.InputError, match="missing package: pip install no-towns==1"):
        datasets.load("places")


def test_a_name_is_the_mean_of_its_tokens(cities):
    tokenizers = pytest.importorskip("tokenizers")
    if not importlib.util.find_spec("wordllama"):
        pytest.skip("needs wordllama, from the benchmark extra")
    tokenizer = tokenizers.Tokenizer.from_file(str(packaged._TOKENIZER.locate()))
    vectors = load_file(packaged._VECTORS.locate())["embedding.weight"].double()
    mean = vectors[tokenizer.encode("Saltmarsh").ids[1:]].mean(0)  # the first marks the start
    rows = datasets.open_rows("named-places")
    points, context = rows.take(np.array([1]))
    assert (rows.context, rows.source.coordinates) == (256, "lat-lon")
    assert_places(points, PLACES[1:])
    np.testing.assert_allclose(context[0], mean / mean.norm(), atol=1e-7)
    assert_same(datasets.embed_names("Saltmarsh"), datasets.context("named-places")[1])
    names = datasets.load("names-64")
    assert names.shape == (2, 64)
    assert (names @ mean[:64]).max() == pytest.approx(mean[:64].norm())
    assert_same(datasets.load("tokens-256")[7], vectors[7] / vectors[7].norm())


@pytest.mark.parametrize("part", ["context", "groups"])
def test_a_set_says_what_it_lacks(part):
    with pytest.raises(ts.InputError, match=f"volcano has no {part}"):
        getattr(datasets, part)("volcano")


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(ts.InputError, match="did you mean 'earthquake'"):
        datasets.load("earthquakes")


def test_a_set_is_downloaded_once(cached, server):
    for _ in range(2):
        assert_places(datasets.load("volcano"), PLACES)
    commit = "b35b739464ca8264e418e400301f5f45cb7a16b3"
    assert server.asked == [f"/oxcsml/riemannian-score-sde/{commit}/data/volerup.csv"]
    assert cached.read_bytes() == CONTENT


def test_a_damaged_copy_in_the_cache_is_replaced(cached, server):
    cached.parent.mkdir(parents=True)
    cached.write_bytes(CONTENT[:-3])
    assert_places(datasets.load("volcano"), PLACES)
    assert cached.read_bytes() == CONTENT


@pytest.mark.parametrize(("status", "cause"), [(200, "SHA-256 sum is wrong"), (404, "HTTPError")])
def test_a_wrong_download_is_not_kept(cached, server, status, cause):
    server.status, server.content = status, CONTENT + b"50,60\n"
    with pytest.raises(ts.InputError, match=cause):
        datasets.load("volcano")
    assert list(cached.parent.iterdir()) == []


@pytest.mark.parametrize("own_folder", [False, True])
def test_offline_the_error_says_which_file_to_put_where(cached, own_folder, monkeypatch, tmp_path):
    folder = tmp_path if own_folder else cached.parent
    if own_folder:
        monkeypatch.setenv("TORCHSPHERE_DATA", str(folder))
    with pytest.raises(ts.InputError, match=rf"/data/volerup\.csv and put it in {folder}(,|$)"):
        datasets.load("volcano")
    (folder / "volerup.csv").write_bytes(CONTENT)
    assert_places(datasets.load("volcano"), PLACES)


def test_a_changed_file_in_the_users_folder_is_refused(cached, monkeypatch, tmp_path):
    monkeypatch.setenv("TORCHSPHERE_DATA", str(tmp_path))
    (tmp_path / "volerup.csv").write_bytes(CONTENT + b"50,60\n")
    with pytest.raises(ts.InputError, match=r"volerup\.csv has the wrong SHA-256 sum"):
        datasets.load("volcano")


def test_a_cache_that_cannot_be_written_is_named(cached, tmp_path):
    (tmp_path / "cache").write_text("a file, not a folder")
    with pytest.raises(ts.InputError, match="set TORCHSPHERE_CACHE to a writable folder"):
        datasets.load("volcano")
