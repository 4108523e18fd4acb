"""The candidates for a density with a context."""

import math
from collections.abc import Sequence
from typing import Any

from torchsphere.models.flows.head import HEAD_HIDDEN, head_layers
from torchsphere.training.planning.candidate import BATCH, Candidate, descent, power_of_two
from torchsphere.training.planning.wide import couplings
from torchsphere.training.rows.data import SplitData

_LONGEST_LOCAL = 4  # In higher dimension a spline is not local, and a few laws cover little.


def head_training(rows: int) -> dict[str, Any]:
    """For the gated network. Its steps grow as √rows, so that the passes over the rows fall."""
    return descent(6 * math.sqrt(rows), 0.002, memory=4) | {"optimizer": "muon"}


def head_candidates(
    data: SplitData, antipodal: bool, hidden: Sequence[int] | None
) -> list[Candidate]:
    rows, dim = data.worth(data.train), data.dim
    root = math.sqrt(rows)
    head = {
        "layers": head_layers(dim, antipodal),
        "conditioner": "gated",
        "hidden": hidden or HEAD_HIDDEN,
    }
    candidates = [Candidate("head", head, head_training(rows))]
    if not len(data.validation):
        return candidates

    def mixture(
        name: str, laws: dict[str, Any], layers: Any, width: int, training: dict[str, Any]
    ) -> Candidate:
        base = {"kind": "mixture", "components": [laws], "conditional": True}
        model = {"layers": layers, "base": base | {"hidden": hidden or [width, width]}}
        return Candidate(name, model, training, has_rsample=dim <= 3)

    if dim > _LONGEST_LOCAL:
        layers: Any = [couplings(rows, dim, hidden), "scaling", *([] if antipodal else ["cauchy"])]
        candidates.append(
            Candidate("couplings", {"layers": layers}, descent(6 * root, 0.04, memory=0.5))
        )
    else:
        # Noisy real data reward few laws, and noise on the points keeps the laws from narrowing.
        training = descent(min(4000, max(300, rows / 4)), 0.02, BATCH // 2, memory=0.15)
        training["jitter"] = round(min(0.3, 4.5 / root), 4)
        laws: dict[str, Any] = {"vmf": min(16, max(2, round(rows ** (1 / 3) / 3)))}
        layers = [{"rotation": 1, "shared": True}]
        candidates.insert(0, mixture("small mixture", laws, layers, 128, training))
    if dim <= 3 and rows >= 2000:
        # The context weighs places that all examples share, about as many as √rows.
        shared: list[Any] = [{"spline": 64, "shared": True}]
        if dim == 3 and not antipodal:
            shared.insert(0, {"local": 96, "grid": [4, round(root / 8)]})
        laws = {"vmf": power_of_two(root, 1, 512), "shared": True}
        # With more steps or less decay the NLL still falls, but the regions cover too little.
        training = descent(4.25 * root, 0.01, memory=0.25) | {"penalty": 6.0}
        candidates.append(mixture("shared places", laws, shared, 256, training))
    return candidates
