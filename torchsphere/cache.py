"""Where compiled kernels and downloaded data sets are kept."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(name: str) -> Path:
    """The folder `name` under `TORCHSPHERE_CACHE`, or else in the user's cache. It is not made."""
    root = os.environ.get("TORCHSPHERE_CACHE")
    return (Path(root).expanduser() if root else user_cache_path("torchsphere")) / name
