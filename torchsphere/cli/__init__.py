"""The command line. Commands import torch only when they run, so that --help answers at once."""

from torchsphere.cli.frame import main

__all__ = ["main"]
