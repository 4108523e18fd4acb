"""Normalizing flows and distributions on spheres, by Möbius transport."""

import sys

import lazy_loader

from torchsphere.support.moved import MovedModules

__version__ = "0.1.0"

# The public names are listed in __init__.pyi and imported on first use, so that the command
# line answers --help without loading torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# First, or a module left behind by an older installation would be found instead.
sys.meta_path.insert(0, MovedModules())
