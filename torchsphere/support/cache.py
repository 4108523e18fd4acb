"""Where compiled kernels and downloaded data sets are kept."""

import os
import warnings
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from platformdirs import user_cache_path


def cache_folder(name: str) -> Path:
    """The folder `name` under `TORCHSPHERE_CACHE`, or else in the user's cache. It is not made."""
    root = os.environ.get("TORCHSPHERE_CACHE")
    try:
        # Without a home, some versions of platformdirs raise and others leave the "~" in.
        return (Path(root) if root else user_cache_path("torchsphere")).expanduser() / name
    except RuntimeError:
        return Path(_folder_of_this_process().name) / name


@cache
def _folder_of_this_process() -> TemporaryDirectory[str]:
    """Not a fixed name in a shared place, where another user could leave machine code."""
    folder = TemporaryDirectory(prefix="torchsphere-", ignore_cleanup_errors=True)
    warnings.warn(
        "there is no home folder, so kernels and data sets are kept only until this process "
        "ends: set TORCHSPHERE_CACHE to a writable folder",
        stacklevel=1,
    )
    return folder
