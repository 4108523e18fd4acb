"""Six public sets of directions on S², downloaded on first use.

A file is taken from the folder named by `TORCHSPHERE_DATA` if it is there, else from the cache,
and is checked against its SHA-256 sum in either case.
"""

import os
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pooch
import torch
from torch import Tensor

from torchsphere.cache import cache_folder
from torchsphere.data.coordinates import to_vectors
from torchsphere.data.options import ReadOptions
from torchsphere.data.polarity import common_polarity
from torchsphere.data.reader import read_table
from torchsphere.errors import InputError, unknown

__all__ = ["NAMES", "coordinates", "load"]

_HOST = "https://raw.githubusercontent.com"
_PMAGDIR = "edoardo-paleomag/PmagDiR/a11207fb19fa0b8499167c3e71c08b4e3b92dfba/data"
_SPHUNIF = "egarpor/sphunif/73bc838885819be5413e08fb22a3e7feb6ce92f8/data-raw"
_SCORE_SDE = "oxcsml/riemannian-score-sde/b35b739464ca8264e418e400301f5f45cb7a16b3/data"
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


@dataclass(frozen=True)
class _Dataset:
    folder: str
    file: str
    sha256: str
    read: Callable[[Path], np.ndarray] = _read_places
    coordinates: str = "lat-lon"


_DATASETS = {
    "ardo": _Dataset(
        _PMAGDIR,
        "Ardo_PmagDiR.rda",
        "4ca09f1d87ec3e9be1e6b2962e87d4ee0cff42bf7d8b3a79cc0f7cff27e5429a",
        _read_ardo,
        "dec-inc",
    ),
    "comets": _Dataset(
        _SPHUNIF,
        "comets-accessed-2022-05-28.csv",
        "4e2822fea0e1da67791ea2eb8844b0b45ec282ea57aef672cad513ceb1d7c513",
        _read_comets,
        "xyz",
    ),
    "volcano": _Dataset(
        _SCORE_SDE,
        "volerup.csv",
        "f7bbaf32a412f5fe82350f48e0c55100be260803969c16557343f687fd0593fc",
    ),
    "earthquake": _Dataset(
        _SCORE_SDE,
        "quakes_all.csv",
        "3e5e1a10fb2faf1899106264289334037d039f00f5265d13dad388a93d8ff2f7",
    ),
    "flood": _Dataset(
        _SCORE_SDE,
        "flood.csv",
        "ffb1e3182c3053afcdeceec4727c262a29da10255d20747c08144da5b0963486",
    ),
    "fire": _Dataset(
        _SCORE_SDE,
        "fire.csv",
        "c5c6c9490b1d8c58ba9eb78d9e2f82d1c1e62694ca5cff917c54600d3d83f459",
    ),
}

NAMES = tuple(_DATASETS)


def load(name: str) -> Tensor:
    """The set's directions as float64 unit vectors of shape `(n, 3)`. `NAMES` lists the sets."""
    dataset = _named(name)
    return torch.from_numpy(dataset.read(_fetch(dataset)))


def coordinates(name: str) -> str:
    """The coordinates in which the set is usually given, such as "lat-lon"."""
    return _named(name).coordinates


def _named(name: str) -> _Dataset:
    if name not in _DATASETS:
        raise unknown("dataset", name, NAMES)
    return _DATASETS[name]


def _fetch(dataset: _Dataset) -> Path:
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
