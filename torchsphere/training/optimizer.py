"""Clipping, then Adam or SGD, with state that is a flat dictionary of tensors."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.adam import adam
from torch.optim.sgd import sgd

from torchsphere.models.conditioner import network_weights
from torchsphere.training.config import DescentConfig


def is_free_to_read(tensor: Tensor) -> bool:
    """Reading a value from any other device waits for it."""
    return tensor.is_cpu


class Optimizer:
    """Calls torch's functional optimizers: their classes cost as much as a small flow's kernel."""

    def __init__(self, model: nn.Module, config: DescentConfig) -> None:
        learning = {name: p for name, p in model.named_parameters() if p.requires_grad}
        self.parameters: list[Tensor] = list(learning.values())
        self.config = config
        self._decaying = [weight for weight in network_weights(model) if weight.requires_grad]
        self.state: dict[str, Tensor] = {}
        self._slots: dict[str, list[Tensor]] = {}
        for slot in ("mean", "square", "step") if config.optimizer == "adam" else ("mean",):
            self._slots[slot] = [
                torch.zeros((), dtype=torch.float32, device=p.device)
                if slot == "step"
                else torch.zeros_like(p)
                for p in self.parameters
            ]
            self.state |= zip((f"{slot}/{n}" for n in learning), self._slots[slot], strict=True)

    def take_gradients(self) -> list[Tensor]:
        grads = [torch.zeros_like(p) if p.grad is None else p.grad for p in self.parameters]
        for parameter in self.parameters:
            parameter.grad = None
        return grads

    @torch.no_grad()
    def step(self, loss: Tensor, grads: list[Tensor], learning_rate: float) -> Tensor:
        """Update the parameters, unless the loss or the gradient is not finite; give its norm.

        A GPU decides that by itself, so the host never waits for it.
        """
        config, slots, norms = self.config, self._slots, torch._foreach_norm(grads)
        norm = norms[0] if len(norms) == 1 else torch.linalg.vector_norm(torch.stack(norms))
        # Where the norm can be read, a branch spares operations on every tensor.
        size = norm.item() if is_free_to_read(norm) else None
        if size is not None and not math.isfinite(size + loss.item()):
            return norm
        if config.clip is not None and (size is None or size > config.clip):
            torch._foreach_div_(grads, (norm / config.clip).clamp_(min=1))
        if config.weight_decay and self._decaying:
            torch._foreach_mul_(self._decaying, 1 - learning_rate * config.weight_decay)
        skip = (loss + norm).mul_(0).isnan().float() if size is None else None
        options: dict[str, Any] = {"lr": learning_rate, "weight_decay": 0.0, "maximize": False}
        options |= {"fused": True, "found_inf": skip}
        if config.optimizer == "adam":
            options |= {"beta1": config.momentum, "beta2": 0.999, "eps": 1e-8, "amsgrad": False}
            means, squares, steps = slots.values()
            adam(self.parameters, grads, means, squares, [], steps, **options)
        else:
            options |= {"momentum": config.momentum, "dampening": 0.0, "nesterov": False}
            sgd(self.parameters, grads, list(slots["mean"]), **options)
        return norm
