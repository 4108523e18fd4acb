"""Clipping, then Adam or SGD, with state that is a flat dictionary of tensors."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.adam import adam
from torch.optim.sgd import sgd

from torchsphere.training.config import DescentConfig


class Optimizer:
    """Calls torch's functional optimizers: their classes cost as much as a small flow's kernel."""

    def __init__(self, parameters: dict[str, nn.Parameter], config: DescentConfig) -> None:
        self.parameters: list[Tensor] = list(parameters.values())
        self.config = config
        self.state: dict[str, Tensor] = {}
        self._slots: dict[str, list[Tensor]] = {}
        for slot in ("mean", "square", "step") if config.optimizer == "adam" else ("mean",):
            self._slots[slot] = [
                torch.zeros((), dtype=torch.float32, device=p.device)
                if slot == "step"
                else torch.zeros_like(p)
                for p in self.parameters
            ]
            self.state |= zip((f"{slot}/{n}" for n in parameters), self._slots[slot], strict=True)

    @torch.no_grad()
    def step(self, learning_rate: float) -> bool:
        """Update the parameters, unless the gradient is not finite."""
        grads = [torch.zeros_like(p) if p.grad is None else p.grad for p in self.parameters]
        norms = torch._foreach_norm(grads)
        norm = norms[0].item() if len(norms) == 1 else math.hypot(*torch.stack(norms).tolist())
        if not math.isfinite(norm):
            return False
        config, slots = self.config, self._slots
        if config.clip is not None and norm > config.clip:
            torch._foreach_mul_(grads, config.clip / norm)
        options: dict[str, Any] = {"lr": learning_rate, "weight_decay": 0.0, "maximize": False}
        if config.optimizer == "adam":
            options |= {"beta1": config.momentum, "beta2": 0.999, "eps": 1e-8}
            options |= {"fused": True, "amsgrad": False}
            means, squares, steps = slots.values()
            adam(self.parameters, grads, means, squares, [], steps, **options)
        else:
            options |= {"momentum": config.momentum, "dampening": 0.0, "nesterov": False}
            sgd(self.parameters, grads, list(slots["mean"]), **options)
        return True

    def zero_grad(self) -> None:
        for parameter in self.parameters:
            parameter.grad = None
