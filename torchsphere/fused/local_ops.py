"""The custom ops of a local block. Importing this module registers them, and loads no compiler."""

from functools import partial

import torch
from torch import Tensor

from torchsphere.formulas.local import plain_local
from torchsphere.formulas.local_grids import local_grids
from torchsphere.fused.custom_op import hides_from_dynamo, register_map, require_floats
from torchsphere.fused.fallback import PlainRun, Runner
from torchsphere.fused.layout import LocalLayout, LocalVariant
from torchsphere.fused.switch import takes_triton
from torchsphere.fused.trust import Trial, is_trusted, random_numbers


def _run(
    x: Tensor, table: Tensor, passes: int, coarsest: int, finest: int, to_uniform: bool
) -> Runner:
    """The kernels take raw addresses, so nothing reaches them that does not fit."""
    require_floats(x, table)
    layout = (passes, coarsest, finest)
    caps = local_grids(*layout).caps
    if x.dim() != 2 or x.shape[1] != 3 or table.shape != (caps,):
        shapes = f"{tuple(x.shape)} and {tuple(table.shape)}"
        raise ValueError(f"need points (n, 3) and {caps} caps, got {shapes}")
    if not takes_triton(x.device):
        from torchsphere.fused.cpu.local import LocalRun

        return LocalRun(x, table, layout, to_uniform)
    deterministic = torch.are_deterministic_algorithms_enabled()
    variant = LocalVariant(x.element_size(), to_uniform, deterministic)
    if len(x) and is_trusted(variant, local_trial, x.device):
        return _triton_run(layout, variant, x, table)
    return PlainRun(
        partial(plain_local, grids=local_grids(*layout), to_uniform=to_uniform), x, table
    )


def _triton_run(layout: LocalLayout, variant: LocalVariant, x: Tensor, table: Tensor) -> Runner:
    from torchsphere.fused.gpu.local import TritonLocalRun

    return TritonLocalRun(x, table, layout, variant)


def local_trial(variant: LocalVariant, generator: torch.Generator) -> Trial:
    """Grids so coarse that many points add to the gradient of one cap."""
    grids = local_grids(*(layout := (3, 1, 3)))
    table = random_numbers(generator, variant.itemsize, grids.caps)
    plain = partial(plain_local, grids=grids, to_uniform=variant.to_uniform)
    kernels = partial(_triton_run, layout, variant)
    return Trial((101, 3), table, plain, kernels, lambda grad: {"caps": grad})


def _plain(
    x: Tensor, table: Tensor, passes: int, coarsest: int, finest: int, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    return plain_local(x, table, local_grids(passes, coarsest, finest), to_uniform)


register_map("local", "int passes, int coarsest, int finest, bool to_uniform", _run, _plain)


def fused_local(
    x: Tensor, table: Tensor, layout: LocalLayout, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    """`plain_local` in one kernel."""
    y, log_det = torch.ops.torchsphere.local.default(x.reshape(-1, 3), table, *layout, to_uniform)
    return y.view(x.shape), log_det.view(x.shape[:-1])


def unfused_local(
    x: Tensor, table: Tensor, layout: LocalLayout, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    """`plain_local`, as one node of Dynamo's graph."""
    move = torch.ops.torchsphere.local_plain.default if hides_from_dynamo() else _plain
    return move(x, table, *layout, to_uniform)


def local_loss_and_gradient(x: Tensor, table: Tensor, layout: LocalLayout) -> tuple[Tensor, Tensor]:
    """Minus the mean log-determinant of points `[n, 3]` going to the uniform, and its gradient.

    One kernel gives both, where autograd would cross the passes once more. It never waits for a
    device.
    """
    weights = x.new_full((len(x),), -1 / len(x))
    _, grad, log_det = _run(x, table.detach(), *layout, True).backward(torch.zeros_like(x), weights)
    return log_det @ weights, grad
