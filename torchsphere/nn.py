"""Layers of flows on the sphere. Each is a module that gives a transform when it is called."""

from torchsphere.models.blocks.base import Layer
from torchsphere.models.blocks.coupling import Coupling
from torchsphere.models.blocks.dense import Dense
from torchsphere.models.blocks.local import Local
from torchsphere.models.blocks.rotation import Rotation
from torchsphere.models.blocks.scaling import Scaling
from torchsphere.models.blocks.spline import Spline
from torchsphere.models.blocks.transport import Transport
from torchsphere.models.conditioner import parameter_groups

__all__ = [
    "Coupling",
    "Dense",
    "Layer",
    "Local",
    "Rotation",
    "Scaling",
    "Spline",
    "Transport",
    "parameter_groups",
]
