"""How the record of a model's data says that the model is drawn."""

from typing import Any

from torchsphere.data.options import REAL
from torchsphere.data.provenance import Source


def figure_options(source: Source, model: object) -> dict[str, Any]:
    """The arguments of `density_figure` that orient and label the picture."""
    if len(source.spaces) <= 1 and REAL not in source.spaces:
        axial = source.axial or bool(getattr(model, "antipodal", False))
        return {"coordinates": source.coordinates, "axial": axial}
    coordinates: list[str] = []
    names: list[str] = []
    for part in source.factors:
        count = len(part.spaces)
        coordinates += [part.coordinates] * count
        names += part.names if len(part.names) == count else [", ".join(part.names)]
    if len(set(names)) < len(names):
        names = [f"{name} ({index})" for index, name in enumerate(names)]
    return {"coordinates": coordinates, "names": names}
