"""What all our modules share: first values that can be given again, wherever a host wants them."""

import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchsphere.support.constants import is_traced
from torchsphere.support.errors import InputError


class Module(nn.Module):
    """A module with `reset_parameters`, which refuses to run on memory that was never written."""

    _is_outline = False
    """Whether it was built on the meta device, and has been neither loaded nor reset since."""
    _may_be_empty = False
    """Whether it has been on the meta device, and its values have not been checked since."""

    def __init__(self) -> None:
        super().__init__()
        self._is_outline = self._may_be_empty = is_outlining()

    def reset_parameters(self) -> None:
        """Give the parameters and buffers their first values again, and those of its parts."""
        _reset_parts(self)
        self._fill()

    def _first_values(self) -> Mapping[str, Tensor | float]:
        """What a new module's tensors hold, by name. Those that are left out hold zeros."""
        return {}

    def _own_tensors(self) -> dict[str, Tensor]:
        """The tensors that `_first_values` speaks for."""
        return tensors_of(self, recurse=False)

    def _fill(self, wanted: Callable[[Tensor], bool] = lambda tensor: True) -> None:
        own = {name: t for name, t in self._own_tensors().items() if not t.is_meta and wanted(t)}
        if own:
            with off_the_meta_device():
                values = self._first_values()
            for name, tensor in own.items():
                _write(tensor, values.get(name, 0))
            self._is_outline = False

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Only `to_empty` takes a tensor off the meta device. NaN then shows what stays unset."""
        outlined = {name for name, tensor in self._own_tensors().items() if tensor.is_meta}
        super()._apply(fn, recurse)
        for name, tensor in self._own_tensors().items() if outlined else ():
            if name in outlined and not tensor.is_meta:
                _write(tensor, torch.nan if tensor.is_floating_point() else 0)
                self._may_be_empty = True
        return self

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any) -> None:
        super()._load_from_state_dict(state_dict, prefix, *rest)
        self._is_outline &= is_outlining()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        self._require_values()
        return super().__call__(*args, **kwargs)

    def _require_values(self) -> None:
        if not self._may_be_empty or is_traced():
            return
        for name, tensor in tensors_of(self).items():
            if tensor.is_meta:
                return
            if (tensor.to_local() if _is_sharded(tensor) else tensor).isnan().any():  # type: ignore[attr-defined]
                raise InputError(
                    f"{name} of this {type(self).__name__} was never initialized: after to_empty, "
                    "call its reset_parameters() or load a whole state_dict"
                )
        self._is_outline = self._may_be_empty = False

    # Transformers builds a model on the meta device, marks each tensor that it loads, and
    # initializes the modules that it knows. It then sets this flag on every module, which is the
    # one moment at which ours can fill in what the checkpoint lacked.
    @property
    def _is_hf_initialized(self) -> bool:
        return False

    @_is_hf_initialized.setter
    def _is_hf_initialized(self, value: bool) -> None:
        if value and self._is_outline:
            self._fill(lambda tensor: not getattr(tensor, "_is_hf_initialized", False))


class Linear(Module):
    """A weight and a bias. They start as torch's do, or with `size` as normal numbers and zeros.

    It is no `nn.Linear`, because hosts initialize and replace those as they see fit.
    """

    size: float | None = None

    def __init__(self, inputs: int, outputs: int, size: float | None = None) -> None:
        super().__init__()
        self.size = size
        self.weight = nn.Parameter(torch.empty(outputs, inputs))
        self.bias = nn.Parameter(torch.empty(outputs))
        self._fill()

    def _first_values(self) -> dict[str, Tensor]:
        shape = self.weight.shape
        if self.size is None:
            return {"weight": uniform(shape[1], *shape), "bias": uniform(shape[1], shape[0])}
        return {"weight": torch.empty(shape).normal_(std=self.size)} if self.size else {}


def uniform(inputs: int, *shape: int) -> Tensor:
    """Torch's usual start for a linear layer with so many inputs."""
    return torch.empty(shape).uniform_(-(inputs**-0.5), inputs**-0.5)


def tensors_of(module: nn.Module, recurse: bool = True) -> dict[str, Tensor]:
    parameters = module.named_parameters(recurse=recurse)
    return dict([*parameters, *module.named_buffers(recurse=recurse)])


def is_frozen(module: nn.Module) -> bool:
    """Whether it has parameters and none of them learns. Data must then change nothing in it."""
    learning = [parameter.requires_grad for parameter in module.parameters()]
    return bool(learning) and not any(learning)


def is_outlining() -> bool:
    """Whether new tensors are made on the meta device, with shapes but no values."""
    return torch.empty(0).is_meta


def off_the_meta_device() -> AbstractContextManager[object]:
    return torch.device("cpu") if is_outlining() else nullcontext()


def built_with_values(make: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Build a user's module, whose constructor may not work on the meta device."""
    with off_the_meta_device():
        module = make(*args, **kwargs)
    for part in module.modules() if is_outlining() and isinstance(module, nn.Module) else ():
        if isinstance(part, Module):
            part._is_outline = True  # The host may still replace its tensors by empty ones.
    return module


def _reset_parts(module: nn.Module) -> None:
    for part in module.children():
        if callable(reset := getattr(part, "reset_parameters", None)):
            reset()
        else:
            _reset_parts(part)


def _is_sharded(tensor: Tensor) -> bool:
    sharding = sys.modules.get("torch.distributed.tensor")
    return sharding is not None and isinstance(tensor, sharding.DTensor)


@torch.no_grad()
def _write(tensor: Any, value: Tensor | float) -> None:
    if not isinstance(value, Tensor):
        tensor.fill_(value)
    elif _is_sharded(tensor) and not _is_sharded(value):
        from torch.distributed.tensor import distribute_tensor

        whole = value.detach().to(tensor.device, tensor.dtype)
        tensor.copy_(distribute_tensor(whole, tensor.device_mesh, tensor.placements))
    else:
        tensor.copy_(value)
