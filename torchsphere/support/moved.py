"""The earlier names of modules, which users have imported and `torch.save` has written."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

MOVED = {
    "atomic": "support.files",
    "cache": "support.files",
    "chunks": "support.chunks",
    "cli.streams": "cli.frame",
    "constraints": "sphere.constraints",
    "data.arrays": "data.tables.arrays",
    "data.cells.candidates": "data.cells.names",
    "data.columns": "data.meaning.columns",
    "data.delimited": "data.tables.delimited",
    "data.directions": "data.vectors.directions",
    "data.embeddings": "data.rows",
    "data.frames": "data.tables.arrays",
    "data.header": "data.tables.header",
    "data.meaning.calms": "data.meaning.ranges",
    "data.meaning.keys": "data.tables.table",
    "data.meaning.pooling": "data.meaning.selection",
    "data.meaning.units": "data.meaning.ranges",
    "data.names": "data.cells.names",
    "data.numbers": "data.cells.numbers",
    "data.sources": "data.tables.sources",
    "data.splitting": "data.tables.splitting",
    "data.table": "data.tables.table",
    "data.tables.ecsv": "data.tables.delimited",
    "data.tables.foreign": "data.tables.sources",
    "data.tables.frames": "data.tables.arrays",
    "data.values": "data.tables.values",
    "data.vectors.letters": "data.vectors.angles",
    "data.vectors.values": "data.tables.values",
    "data.workbook": "data.tables.workbook",
    "distributions.credible": "distributions.summaries.regions",
    "distributions.directions": "distributions.summaries.directions",
    "distributions.mobius_von_mises_fisher": "distributions.transported_von_mises_fisher",
    "errors": "support.errors",
    "flows": "models.flows",
    "flows.blocks": "models.blocks.base",
    "flows.cauchy_kernels": "models.estimates.kernels",
    "flows.conditioner": "nn.conditioner",
    "flows.kernel_estimate": "models.estimates.kernel_estimate",
    "flows.laws": "models.laws",
    "flows.mixture": "models.mixtures.mixture",
    "flows.mixture_law": "models.mixtures.law",
    "flows.model": "models.base",
    "flows.prediction": "models.prediction",
    "flows.scaling": "nn.scaling",
    "flows.specs": "models.specs",
    "flows.stack": "models.blocks.stack",
    "fused.gpu.local_run": "fused.gpu.local",
    "fused.local_layout": "fused.layout",
    "geometry": "sphere.geometry",
    "inference": "parametric",
    "kernels": "fused.cpu",
    "kernels.ops": "fused.ops",
    "kernels.switch": "fused.switch",
    "layers": "formulas",
    "layers.formulas": "formulas.definition",
    "limits": "support.limits",
    "models.blocks": "nn",
    "models.blocks.base": "nn.layer",
    "models.blocks.kinds": "nn.registry",
    "models.conditioner": "nn.conditioner",
    "models.estimates.cauchy_kernels": "models.estimates.kernels",
    "models.flows.extension": "models.flows.growth",
    "models.gated": "nn.gated",
    "models.products.networks": "models.products.sweep",
    "models.products.smoothed": "models.products.marginal",
    "nn.scatter": "nn.dense",
    "parameters": "sphere.parameters",
    "parametric.boundary": "parametric.ascent",
    "parametric.clusters": "parametric.peaks",
    "parametric.ellipse": "parametric.means",
    "parametric.fisher": "parametric.means",
    "parametric.orientation": "parametric.observations",
    "parametric.polish": "parametric.ascent",
    "plotting.calibration": "plotting.curves",
    "plotting.captions": "plotting.style",
    "plotting.cdf": "plotting.curves",
    "plotting.factors": "plotting.marginals",
    "plotting.learning": "plotting.curves",
    "plotting.turns": "plotting.conventions",
    "reparam": "distributions.reparam",
    "sampling": "sphere.sampling",
    "schema": "support.schema",
    "special.peaked_cosine": "formulas.peaked_cosine",
    "special.target_cosines": "formulas.target_cosines",
    "special.tensors": "formulas.tensors",
    "special.values": "formulas.values",
    "storage": "saving.models",
    "support.atomic": "support.files",
    "support.cache": "support.files",
    "tensor_files": "saving.tensor_files",
    "training.data": "training.rows.data",
    "training.devices": "training.processes",
    "training.simulated": "training.rows.simulated",
    "training.splits": "training.rows.splits",
    "training.supervision": "training.fitting",
    "transforms.chain": "transforms.base",
    "transforms.conformal": "transforms.transport",
    "transforms.rotation": "transforms.matrix",
    "transforms.scaling": "transforms.matrix",
}
"""A package's modules move with it, unless they have lines of their own."""

RENAMED = {
    "flows.stack": {"Stack": "nn.transport.Transport"},
    "models.blocks.coupling": {"Couplings": "nn.coupling.Coupling"},
    "models.blocks.stack": {"Stack": "nn.transport.Transport"},
}
"""For a module that has moved, the classes that did not go with it under their names."""


def current_name(name: str) -> str:
    """Return the module that holds today what `name` did. Both leave out "torchsphere."."""
    if name in MOVED:
        return current_name(MOVED[name])
    package, _, module = name.rpartition(".")
    moved = current_name(package) if package else package
    return name if moved == package else current_name(f"{moved}.{module}")


class MovedModules(MetaPathFinder, Loader):
    """Importing an earlier name gives today's classes, so each exists only once."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "torchsphere" or (current := current_name(rest)) == rest:
            return None
        if (found := find_spec(f"torchsphere.{current}")) is None:
            return None
        return ModuleSpec(name, self, is_package=found.submodule_search_locations is not None)

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__.partition(".")[2]
        current = import_module(f"torchsphere.{current_name(name)}")
        if name not in RENAMED and not hasattr(current, "__path__"):
            sys.modules[module.__name__] = current
            return

        # A package needs a stand-in, since importing its modules sets attributes on it.
        def read(attribute: str) -> Any:
            if attribute not in RENAMED.get(name, ()):
                return getattr(current, attribute)
            place, _, new_name = RENAMED[name][attribute].rpartition(".")
            return getattr(import_module(f"torchsphere.{place}"), new_name)

        vars(module)["__getattr__"] = read
