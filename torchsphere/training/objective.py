"""What gradient descent needs from a goal."""

from torch import Tensor, nn

from torchsphere.models.base import SphereModel
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.training.config import DescentConfig
from torchsphere.training.processes import Processes


class Objective(nn.Module):
    """A model with its loss. A step's batch depends only on the seed and the step's number.

    That makes a resumed run, and one spread over processes, equal to an unbroken single one.
    """

    def __init__(
        self, model: SphereModel, config: DescentConfig, seed: int, processes: Processes
    ) -> None:
        super().__init__()
        numbers = config.batch_size * model.dim
        limits.require_count("batch_size × dim", numbers, 1, limits.BATCH_NUMBERS)
        if config.batch_size < processes.size:
            raise InputError(f"batch_size is less than the {processes.size} processes")
        self.model, self.config, self.seed, self.processes = model, config, seed, processes

    def forward(self, step: int) -> Tensor:
        """A loss whose mean over the processes is that of the global batch."""
        raise NotImplementedError

    def backpropagate(self, step: int) -> Tensor:
        """Set this process's gradients and give its loss, without waiting for the device."""
        loss = self(step)
        if loss.requires_grad:  # No parameter matters in a rotation of the uniform law.
            loss.backward()
        return loss.detach()

    def validation_loss(self) -> float:
        raise NotImplementedError
