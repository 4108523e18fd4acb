"""A network that measures its own features, over its first training batches."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch import distributed as dist
from torch.nn.parallel import DistributedDataParallel

from torchsphere.nn.conditioner import Network
from torchsphere.nn.features import Moments, measure
from torchsphere.nn.layer import require_flag
from torchsphere.nn.module import is_frozen
from torchsphere.support.constants import is_traced

# More features are an embedding, whose largest directions matter most, so they are not whitened.
# Earlier releases did whiten them, and their saved models still need the matrix.
_MOST_WHITENED, _MOST_PROJECTED = 128, 1024
# The rows of one batch may be alike, as the frames of a video are, so it counts for only so many.
_SETTLING_ROWS, _ROWS_OF_A_BATCH = 4096, 128
_late_replicas: ContextVar[str | None] = ContextVar("late_replicas", default=None)


class _Statistics(NamedTuple):
    """A network's buffers. The first five are its `Moments`."""

    seen: Tensor
    centre: Tensor
    deviation: Tensor
    distance: Tensor
    correlations: Tensor
    spread: Tensor
    projection: Tensor


class SelfStandardizing(Network):
    """It centres, scales and decorrelates its features, by running moments until it has enough.

    As in batch normalization, the moments are buffers that change only in training mode. Unlike
    there, they then stay as they are, since a scale that keeps moving would blur a sharp posterior.
    """

    projection: Tensor
    seen: Tensor
    """The number of rows behind the moments."""
    standardizes = True
    _is_settled = False
    """What `seen` was last found to say, since reading it waits for the device."""

    def __init__(self, features: int, standardize: bool) -> None:
        super().__init__(features)
        self.standardizes = require_flag("standardize", standardize)
        self.register_buffer(
            "projection", torch.eye(features if features <= _MOST_PROJECTED else 0)
        )
        self._add_moments()

    def standardize(self, features: Tensor) -> None:
        if self.standardizes and not is_frozen(self):
            moments = measure(features, len(self.centre) <= _MOST_WHITENED)
            _keep(moments._replace(rows=_SETTLING_ROWS), self._statistics(), for_good=True)
            self._is_settled = True

    def _scale_for(self, rows: Tensor, last_weight: Tensor) -> tuple[Tensor, Tensor]:
        """Return the spread and the projection. `last_weight` is zero until the first step."""
        if not self._is_measuring():
            return self.spread, self.projection
        is_sharded = getattr(self, "_is_fsdp_managed_module", False)
        rows, last_weight, statistics = rows.detach(), last_weight.detach(), self._statistics()
        if self.training and not is_traced() and not rows.is_meta:
            self._is_settled = _add_batch(rows, statistics, last_weight, is_sharded)
        elif self.training and torch.compiler.is_dynamo_compiling() and not _is_exporting():
            _add_batch_when_run(rows, list(statistics), last_weight, is_sharded)
        # The next batch may change them before this one's backward pass.
        return self.spread.clone(), self.projection.clone()

    def _warn_if_it_learns_unmeasured(self, output: Tensor, last_weight: Tensor) -> None:
        """Eval mode must change nothing, and it is easy to forget after `from_pretrained`."""
        if self.training or not self._is_measuring() or is_traced() or output.is_meta:
            return
        seen = int(self.seen)
        self._is_settled = _is_final(seen, self.spread, last_weight)
        if output.requires_grad and not (seen or self._is_settled):
            output.register_hook(_warn_of_eval_mode)

    def _is_measuring(self) -> bool:
        is_open = self.standardizes and not self._is_settled
        return is_open and torch.is_grad_enabled() and not is_frozen(self)

    def _statistics(self) -> _Statistics:
        return _Statistics(*(getattr(self, name) for name in _Statistics._fields))

    def _add_moments(self) -> None:
        for name, zeros in _no_moments(self.centre).items():
            self.register_buffer(name, zeros)

    def _first_values(self) -> dict[str, Any]:
        self._is_settled = False
        return super()._first_values() | {"projection": torch.eye(len(self.projection))}

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any) -> None:
        """An earlier release stored the scale, but not the moments behind it."""
        centre = state_dict.get(prefix + "centre")
        if prefix + "seen" not in state_dict and torch.is_tensor(centre):
            state_dict.update({prefix + n: zeros for n, zeros in _no_moments(centre).items()})
        super()._load_from_state_dict(state_dict, prefix, *rest)
        self._is_settled = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "seen" not in self._buffers:  # It was pickled by an earlier release.
            self._add_moments()


def _no_moments(centre: Tensor) -> dict[str, Tensor]:
    whitened = centre.numel() if centre.numel() <= _MOST_WHITENED else 0
    return {
        "seen": torch.zeros((), dtype=torch.int64, device=centre.device),
        "deviation": torch.zeros_like(centre),
        "distance": torch.zeros_like(centre),
        "correlations": centre.new_zeros(whitened, whitened),
    }


def _warn_of_eval_mode(gradient: Tensor) -> None:
    warnings.warn(
        "this head is learning in eval mode, in which it does not measure its features: call "
        "train() or initialize(), or build it with standardize=False",
        stacklevel=1,
    )


def _add_batch(rows: Tensor, statistics: _Statistics, weight: Tensor, sharded: bool) -> bool:
    """Add a batch to a network's statistics, and return whether they are now final."""
    seen = int(statistics.seen)
    if _is_final(seen, statistics.spread, weight):
        return True
    rows = rows[:: 1 + len(rows) // _SETTLING_ROWS]
    batch = measure(rows, rows.shape[1] <= _MOST_WHITENED, _replicas(sharded))
    if not batch.rows:
        return False
    moments = batch._replace(rows=min(batch.rows, _ROWS_OF_A_BATCH))
    if seen:
        stored = (getattr(statistics, name).cpu().double() for name in Moments._fields[1:])
        moments = Moments(seen, *stored).joined(moments)
    # The whitening takes long, so it is renewed only when the rows have doubled.
    _keep(moments, statistics, whiten=moments.rows.bit_length() > seen.bit_length())
    return moments.rows >= _SETTLING_ROWS


@torch.library.custom_op("torchsphere::measure_features", mutates_args=["statistics"])
def _add_batch_when_run(
    rows: Tensor, statistics: list[Tensor], weight: Tensor, sharded: bool
) -> None:
    """Compiled code cannot branch on the count of rows, but an op of its own can."""
    _add_batch(rows, _Statistics(*statistics), weight, sharded)


def _is_final(seen: int, spread: Tensor, last_weight: Tensor) -> bool:
    """A network without moments keeps its scale too, if it has one or has learned without one."""
    return seen >= _SETTLING_ROWS if seen else bool(last_weight.any() or (spread != 1).any())


@torch.no_grad()
def _keep(
    moments: Moments, statistics: _Statistics, whiten: bool = True, for_good: bool = False
) -> None:
    seen, *buffers, spread, projection = statistics
    seen.fill_(moments.rows)
    for buffer, value in zip(buffers, moments[1:], strict=True):
        buffer.copy_(value)
    is_embedding = not len(moments.correlations)
    wanted = moments.spread_of_many() if is_embedding else moments.spread()
    spread.copy_(wanted.clamp(min=torch.finfo(spread.dtype).tiny))
    if whiten:
        matrix = torch.eye(len(projection)) if is_embedding else moments.whitening(for_good)
        projection.copy_(matrix)


def ddp_replicas() -> str | None:
    """Inside the `forward` of a DDP wrapper, return the name of its group of processes."""
    wrapper = None if is_traced() else DistributedDataParallel._get_active_ddp_module()
    return None if wrapper is None else wrapper.process_group.group_name


@contextmanager
def measuring_with(replicas: str) -> Iterator[None]:
    """For networks that run after that `forward` has returned, as a product's do."""
    token = _late_replicas.set(replicas)
    try:
        yield
    finally:
        _late_replicas.reset(token)


def _replicas(sharded: bool) -> "dist.ProcessGroup | None":
    """The processes that train one model with this one, and so must agree on its scale."""
    if not (dist.is_available() and dist.is_initialized()):
        return None
    if (name := ddp_replicas() or _late_replicas.get()) is not None:
        return dist.distributed_c10d._resolve_process_group(name)  # type: ignore[arg-type]
    return dist.group.WORLD if sharded else None


def _is_exporting() -> bool:
    return hasattr(torch.compiler, "is_exporting") and torch.compiler.is_exporting()
