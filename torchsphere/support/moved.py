"""The earlier names of modules, which `torch.save` has written into users' files."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "atomic": "support.atomic",
    "cache": "support.cache",
    "chunks": "support.chunks",
    "constraints": "sphere.constraints",
    "errors": "support.errors",
    "flows.blocks": "models.blocks.base",
    "flows.cauchy_kernels": "models.estimates.cauchy_kernels",
    "flows.conditioner": "models.conditioner",
    "flows.flow": "models.flows.flow",
    "flows.growth": "models.flows.growth",
    "flows.kernel_estimate": "models.estimates.kernel_estimate",
    "flows.laws": "models.laws",
    "flows.mixture": "models.mixtures.mixture",
    "flows.mixture_law": "models.mixtures.law",
    "flows.model": "models.base",
    "flows.prediction": "models.prediction",
    "flows.scaling": "models.blocks.scaling",
    "flows.specs": "models.specs",
    "flows.stack": "models.blocks.stack",
    "geometry": "sphere.geometry",
    "kernels.cauchy_sums": "fused.cpu.cauchy_sums",
    "kernels.compiler": "fused.cpu.compiler",
    "kernels.lanes": "fused.cpu.lanes",
    "kernels.launch": "fused.cpu.launch",
    "kernels.ops": "fused.ops",
    "kernels.program": "fused.cpu.program",
    "kernels.run": "fused.cpu.run",
    "kernels.stack": "fused.cpu.stack",
    "kernels.stack_program": "fused.cpu.stack_program",
    "kernels.switch": "fused.switch",
    "kernels.tables": "fused.cpu.tables",
    "limits": "support.limits",
    "parameters": "sphere.parameters",
    "reparam": "distributions.reparam",
    "sampling": "sphere.sampling",
    "schema": "support.schema",
    "storage": "saving.models",
    "tensor_files": "saving.tensor_files",
    "training.data": "training.rows.data",
    "training.simulated": "training.rows.simulated",
    "training.splits": "training.rows.splits",
}
_EMPTIED_PACKAGES = ("flows", "kernels")


class MovedModules(MetaPathFinder, Loader):
    """Importing an earlier name gives the module itself, so each class exists only once."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "torchsphere" or not (rest in MOVED or rest in _EMPTIED_PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=rest in _EMPTIED_PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        if new_name := MOVED.get(module.__name__.partition(".")[2]):
            sys.modules[module.__name__] = import_module(f"torchsphere.{new_name}")
