"""The settings of sphinx-gallery, which runs the tutorials and shows what they draw."""

import os
import shutil
import warnings
from pathlib import Path
from typing import Any

from sphinx_gallery.scrapers import figure_rst

DOCS = Path(__file__).parents[1]
ORDER = ["paper.py", "places.py", "pose.py", "sky_map.py", "place_names.py", "vae.py"]


def settings() -> dict[str, Any]:
    # A page shows all that its script prints, so a progress bar and a warning inside torch are off.
    os.environ["HF_HUB_DISABLE_PROGRESS_BARS"] = "1"
    warnings.filterwarnings("ignore", r"`isinstance\(treespec, LeafSpec\)`", FutureWarning)
    # A tutorial writes beside itself, so it runs as a copy.
    copies = DOCS.parent / "build" / "tutorials"
    shutil.rmtree(copies, ignore_errors=True)
    shutil.copytree(DOCS / "tutorials", copies)
    return {
        "examples_dirs": str(copies),
        "gallery_dirs": "gallery",
        "filename_pattern": r"\.py$",
        "within_subsection_order": "gallery.position",
        "image_scrapers": ("gallery.saved_pictures",),
        "capture_repr": (),
        "download_all_examples": False,
        "show_signature": False,
    }


def position(name: str) -> int:
    return ORDER.index(Path(name).name)


def saved_pictures(block: Any, variables: dict[str, Any], config: dict[str, Any]) -> str:
    """Move the pictures that a cell has saved into the gallery."""
    saved = sorted(Path(variables["src_file"]).parent.glob("*.png"))
    moved = [shutil.move(path, next(variables["image_path_iterator"])) for path in saved]
    return figure_rst(moved, config["src_dir"])
