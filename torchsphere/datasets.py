"""Public data sets: small ones downloaded on first use, and large ones from installed packages.

A file is taken from the folder named by `TORCHSPHERE_DATA` if it is there, else from the cache,
and is checked against its SHA-256 sum in either case.
"""

import os
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pooch
import torch
from torch import Tensor

from torchsphere.cache import cache_folder
from torchsphere.data import packaged
from torchsphere.data.arrays import ArrayTable
from torchsphere.data.coordinates import to_vectors
from torchsphere.data.embeddings import Embeddings
from torchsphere.data.options import ReadOptions
from torchsphere.data.polarity import common_polarity
from torchsphere.data.provenance import Part, Source
from torchsphere.data.reader import DirectionTable, read_table
from torchsphere.data.rows import Rows
from torchsphere.errors import InputError, unknown

__all__ = ["NAMES", "context", "coordinates", "embed_names", "groups", "load"]

_HOST = "https://raw.githubusercontent.com"
_PMAGDIR = "edoardo-paleomag/PmagDiR/a11207fb19fa0b8499167c3e71c08b4e3b92dfba/data"
_SPHUNIF = "egarpor/sphunif/73bc838885819be5413e08fb22a3e7feb6ce92f8/data-raw"
_SCORE_SDE = "oxcsml/riemannian-score-sde/b35b739464ca8264e418e400301f5f45cb7a16b3/data"
_FFF = "vislearn/FFF/02db8ec7e1a8cf87bd311893e1a24f4b0eb646d8/fff/data/raw_data/torus"
_TIMEOUT_SECONDS = 20


def _read_places(path: Path) -> np.ndarray:
    return read_table(path, ReadOptions(coordinates="lat-lon")).points


def _read_ardo(path: Path) -> np.ndarray:
    import rdata  # slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # for an attribute we do not use
        frame = rdata.read_rda(path)["Ardo_PmagDiR"]
    return common_polarity(to_vectors(frame.iloc[:, :2], "dec-inc"))


def _read_comets(path: Path) -> np.ndarray:
    """The orbit normals of the short-period comets, fragments aside."""
    import pandas as pd

    comets = pd.read_csv(path)
    kept = comets[(comets["per_y"] < 200) & ~comets["frag"] & ~comets["class"].isin(["HYP", "PAR"])]
    # The normal is tilted by the inclination, a quarter turn behind the ascending node.
    return to_vectors(np.stack([kept["i"], kept["om"] - 90], -1), "theta-phi")


def _rna_table(path: Path) -> DirectionTable:
    return read_table(path, ReadOptions(coordinates="angles", columns=("2..8",)), by="0")


@dataclass(frozen=True)
class _Download:
    folder: str
    file: str
    sha256: str
    read: Callable[[Path], np.ndarray] = _read_places
    coordinates: str = "lat-lon"
    read_groups: Callable[[Path], np.ndarray] | None = None

    def points(self) -> np.ndarray:
        return self.read(_fetch(self))


@dataclass(frozen=True)
class _Packaged:
    points: Callable[[], np.ndarray]
    coordinates: str = "xyz"
    context: Callable[[], np.ndarray] | None = None


_DATASETS: dict[str, _Download | _Packaged] = {
    "ardo": _Download(
        _PMAGDIR,
        "Ardo_PmagDiR.rda",
        "4ca09f1d87ec3e9be1e6b2962e87d4ee0cff42bf7d8b3a79cc0f7cff27e5429a",
        _read_ardo,
        "dec-inc",
    ),
    "comets": _Download(
        _SPHUNIF,
        "comets-accessed-2022-05-28.csv",
        "4e2822fea0e1da67791ea2eb8844b0b45ec282ea57aef672cad513ceb1d7c513",
        _read_comets,
        "xyz",
    ),
    "volcano": _Download(
        _SCORE_SDE,
        "volerup.csv",
        "f7bbaf32a412f5fe82350f48e0c55100be260803969c16557343f687fd0593fc",
    ),
    "earthquake": _Download(
        _SCORE_SDE,
        "quakes_all.csv",
        "3e5e1a10fb2faf1899106264289334037d039f00f5265d13dad388a93d8ff2f7",
    ),
    "flood": _Download(
        _SCORE_SDE,
        "flood.csv",
        "ffb1e3182c3053afcdeceec4727c262a29da10255d20747c08144da5b0963486",
    ),
    "fire": _Download(
        _SCORE_SDE,
        "fire.csv",
        "c5c6c9490b1d8c58ba9eb78d9e2f82d1c1e62694ca5cff917c54600d3d83f459",
    ),
    "rna": _Download(
        _FFF,
        "rna.tsv",
        "189183ca25bd45c8a7578d3c1cd8a555b5139bb1ab0ac1a0bd25672be19badf7",
        lambda path: _rna_table(path).points,
        "angles",
        lambda path: _rna_table(path).labels,
    ),
    "places": _Packaged(packaged.places, "lat-lon"),
    "named-places": _Packaged(packaged.places, "lat-lon", packaged.name_embeddings),
    "names-64": _Packaged(packaged.names_64),
    "tokens-256": _Packaged(packaged.tokens_256),
}

NAMES = tuple(_DATASETS)


def load(name: str) -> Tensor:
    """The set's points in float64, of shape `(n, dim)`. `NAMES` lists the sets."""
    return torch.from_numpy(_named(name).points())


def context(name: str) -> Tensor:
    """Each point's context, in float32: for "named-places", the embedding of its name."""
    if (values := _context(name)) is None:
        raise InputError(f"the data set {name} has no context")
    return torch.from_numpy(values)


def groups(name: str) -> list[str]:
    """Each point's group: for "rna", its structure."""
    if not len(labels := _groups(name)):
        raise InputError(f"the data set {name} has no groups")
    return labels.tolist()


def embed_names(names: Sequence[str] | str) -> Tensor:
    """Any names as a context of "named-places": shape `(n, 256)`, or `(256,)` for one string."""
    if isinstance(names, str):
        return embed_names([names])[0]
    return torch.from_numpy(packaged.embed(list(names)))


def open_rows(name: str) -> Rows:
    """The set for training, with its context and its groups."""
    points, labels, values = _named(name).points(), _groups(name), _context(name)
    source = Source.of(Part.unnamed(coordinates(name), points.shape[1]))
    table = DirectionTable(points, points[:, :0], np.ones(len(points), bool), labels, source)
    embeddings = None if values is None else Embeddings(ArrayTable(values, name))
    return Rows(table, source, labels, embeddings)


def coordinates(name: str) -> str:
    """The coordinates in which the set is usually given, such as "lat-lon"."""
    return _named(name).coordinates


def _context(name: str) -> np.ndarray | None:
    dataset = _named(name)
    return dataset.context() if isinstance(dataset, _Packaged) and dataset.context else None


def _groups(name: str) -> np.ndarray:
    dataset = _named(name)
    if isinstance(dataset, _Download) and dataset.read_groups:
        return dataset.read_groups(_fetch(dataset))
    return np.empty(0)


def _named(name: str) -> _Download | _Packaged:
    if name not in _DATASETS:
        raise unknown("dataset", name, NAMES)
    return _DATASETS[name]


def _fetch(dataset: _Download) -> Path:
    url = f"{_HOST}/{dataset.folder}/{dataset.file}"
    own = os.environ.get("TORCHSPHERE_DATA")
    if own and (path := Path(own).expanduser() / dataset.file).is_file():
        if pooch.file_hash(str(path)) != dataset.sha256:
            raise InputError(f"{path} has the wrong SHA-256 sum: replace it with {url}")
        return path
    cache = cache_folder("datasets")
    if (path := cache / dataset.file).is_file() and pooch.file_hash(str(path)) == dataset.sha256:
        return path
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError as error:
        raise InputError(
            f"cannot keep {dataset.file} in {cache} ({error.strerror}): "
            "set TORCHSPHERE_CACHE to a writable folder"
        ) from None
    download = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        return Path(pooch.retrieve(url, dataset.sha256, dataset.file, cache, downloader=download))
    except (OSError, ValueError) as error:
        cause = "its SHA-256 sum is wrong" if "SHA256" in str(error) else type(error).__name__
        raise InputError(
            f"could not download {dataset.file} ({cause}): get it from {url} and put it in "
            f"{own or cache}" + ("" if own else ", or in a folder named by TORCHSPHERE_DATA")
        ) from error
