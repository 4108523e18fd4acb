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
"""The names of the data sets that :func:`load` accepts."""


def load(name: str) -> Tensor:
    """Load the points of a data set.

    The small sets are downloaded into the cache on first use. The large ones come from packages
    of the `benchmark` extra. :doc:`/files` describes and credits each set.

    Args:
        name: One of :data:`NAMES`.

    Returns:
        A float64 tensor of shape `(n, dim)`.

    Example:
        >>> ts.datasets.load("tokens-256").shape
        torch.Size([32000, 256])
    """
    return torch.from_numpy(_named(name).points())


def context(name: str) -> Tensor:
    """Load the features on which a data set's points can be conditioned.

    Args:
        name: The data set. Only `"named-places"` has a context: the embedding of each name.

    Returns:
        A float32 tensor of shape `(n, features)`, in the row order of :func:`load`.

    Example:
        >>> ts.datasets.context("named-places").shape  # doctest: +SKIP
        torch.Size([234908, 256])
    """
    if (read := _named(name).context) is None:
        raise InputError(f"the data set {name} has no context")
    return torch.from_numpy(read())


def groups(name: str) -> list[str]:
    """Load the label of the group that each point of a data set belongs to.

    Args:
        name: The data set. Only `"rna"` has groups: the structure that each row comes from.

    Returns:
        A list of n labels, in the row order of :func:`load`.

    Example:
        >>> len(ts.datasets.groups("rna"))  # doctest: +SKIP
        9478
    """
    if (read := _named(name).groups) is None:
        raise InputError(f"the data set {name} has no groups")
    return read().tolist()


def embed_names(names: Sequence[str] | str) -> Tensor:
    """Embed place names as :func:`context` does, to query a model trained on `"named-places"`.

    It needs the `benchmark` extra.

    Args:
        names: A sequence of n names, or one name.

    Returns:
        Unit vectors in float32, of shape `(n, 256)`, or `(256,)` for one name.

    Example:
        >>> ts.datasets.embed_names(["Lisbon", "Kyoto"]).shape
        torch.Size([2, 256])
    """
    if isinstance(names, str):
        return embed_names([names])[0]
    return torch.from_numpy(packaged.embed(list(names)))


def open_rows(name: str) -> Rows:
    """Return a data set as training rows, with its context and its groups."""
    dataset = _named(name)
    points = dataset.points()
    source = Source.of(Part.unnamed(dataset.coordinates, points.shape[1]))
    context, labels = (read() if read else None for read in (dataset.context, dataset.groups))
    return rows_in_memory(points, source, context, labels)


def coordinates(name: str) -> str:
    """Return the coordinate system in which a data set is usually written.

    Args:
        name: One of :data:`NAMES`.

    Returns:
        A name that the plotting functions accept as `coordinates`.

    Example:
        >>> ts.datasets.coordinates("earthquake")
        'lat-lon'
    """
    return _named(name).coordinates


def _named(name: str) -> _Dataset:
    if name not in _DATASETS:
        raise unknown("dataset", name, NAMES)
    return _DATASETS[name]
