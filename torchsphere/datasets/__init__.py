"""Public data sets: small ones downloaded on first use, and large ones from installed packages."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsphere.data.provenance import Part, Source
from torchsphere.data.rows import Rows, rows_in_memory
from torchsphere.datasets import downloaded, packaged
from torchsphere.support.errors import InputError, unknown

__all__ = ["NAMES", "context", "coordinates", "embed_names", "groups", "load"]


class _Dataset(NamedTuple):
    points: Callable[[], np.ndarray]
    coordinates: str
    context: Callable[[], np.ndarray] | None = None
    groups: Callable[[], np.ndarray] | None = None


_DATASETS = {
    "ardo": _Dataset(downloaded.ardo, "dec-inc"),
    "comets": _Dataset(downloaded.comets, "xyz"),
    "volcano": _Dataset(partial(downloaded.places, "volcano"), "lat-lon"),
    "earthquake": _Dataset(partial(downloaded.places, "earthquake"), "lat-lon"),
    "flood": _Dataset(partial(downloaded.places, "flood"), "lat-lon"),
    "fire": _Dataset(partial(downloaded.places, "fire"), "lat-lon"),
    "rna": _Dataset(
        lambda: downloaded.rna().points, "angles", groups=lambda: downloaded.rna().labels
    ),
    "places": _Dataset(packaged.places, "lat-lon"),
    "named-places": _Dataset(packaged.places, "lat-lon", context=packaged.name_embeddings),
    "names-64": _Dataset(packaged.names_64, "xyz"),
    "tokens-256": _Dataset(packaged.tokens_256, "xyz"),
}

NAMES = tuple(_DATASETS)


def load(name: str) -> Tensor:
    """The set's points in float64, of shape `(n, dim)`. `NAMES` lists the sets."""
    return torch.from_numpy(_named(name).points())


def context(name: str) -> Tensor:
    """Each point's context, in float32: for "named-places", the embedding of its name."""
    if (read := _named(name).context) is None:
        raise InputError(f"the data set {name} has no context")
    return torch.from_numpy(read())


def groups(name: str) -> list[str]:
    """Each point's group: for "rna", its structure."""
    if (read := _named(name).groups) is None:
        raise InputError(f"the data set {name} has no groups")
    return read().tolist()


def embed_names(names: Sequence[str] | str) -> Tensor:
    """Any names as a context of "named-places": shape `(n, 256)`, or `(256,)` for one string."""
    if isinstance(names, str):
        return embed_names([names])[0]
    return torch.from_numpy(packaged.embed(list(names)))


def open_rows(name: str) -> Rows:
    """The set for training, with its context and its groups."""
    dataset = _named(name)
    points = dataset.points()
    source = Source.of(Part.unnamed(dataset.coordinates, points.shape[1]))
    context, labels = (read() if read else None for read in (dataset.context, dataset.groups))
    return rows_in_memory(points, source, context, labels)


def coordinates(name: str) -> str:
    """The coordinates in which the set is usually given, such as "lat-lon"."""
    return _named(name).coordinates


def _named(name: str) -> _Dataset:
    if name not in _DATASETS:
        raise unknown("dataset", name, NAMES)
    return _DATASETS[name]
