"""The ops under torch's tracers and hooks."""

import sys
from types import UnionType

import pytest
import torch
from torch.autograd.graph import save_on_cpu
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

import torchsphere as ts
from tests.fused.checks import LAYOUT, LOCAL, STACK, local_problem, problem
from tests.models.checks import random_directions, shaken
from torchsphere.formulas.kinds import TARGETS
from torchsphere.fused.local_ops import unfused_local
from torchsphere.fused.ops import unfused_stack
from torchsphere.nn.stack import StackTransform, merge_stacks


def with_saved_tensors_on_the_cpu(move, *arguments):
    with save_on_cpu():
        return penalty(move, *arguments)


def checkpointed(move, *arguments):
    return penalty(lambda *a: checkpoint(move, *a, use_reentrant=False), *arguments)


def penalty(move, x, parameters, *options):
    (slope,) = torch.autograd.grad(move(x, parameters, *options)[1].sum(), x, create_graph=True)
    return torch.autograd.grad(slope.square().sum(), (x, parameters))


@pytest.mark.parametrize("hooked", [with_saved_tensors_on_the_cpu, checkpointed])
def test_second_derivatives_under_saved_tensor_hooks(hooked):
    for (fused, plain), tensors, option in (
        (STACK, problem("spline", 3), "spline"),
        (LOCAL, local_problem(), LAYOUT),
    ):
        arguments = (*(tensor.requires_grad_() for tensor in tensors), option, True)
        assert_close(hooked(fused, *arguments), penalty(plain, *arguments))


class Moves(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.flow = shaken(ts.SphereFlow(3, [("local", 2), "bump", "vmf"]))

    def forward(self, x, offsets):
        local, *shared = (block() for block in self.flow.blocks)
        own = [block(offsets[..., : block.n_offsets]) for block in self.flow.blocks[1:]]
        results = []
        for transform in merge_stacks([local, *shared, *own]):
            results += transform.inverse_and_log_det(x)
        return results


@pytest.mark.slow_if(lambda fused: not fused)
@pytest.mark.parametrize("fused", [True, False])
def test_export_leaves_the_batch_free(fused):
    def inputs(n):
        return random_directions(n, 3), torch.randn(n, 5, dtype=torch.float64)

    moves, batch = Moves(), {0: torch.export.Dim("batch")}
    with ts.set_fused(fused):
        program = torch.export.export(moves, inputs(7), dynamic_shapes=(batch, batch), strict=False)
    for arguments in (inputs(1), inputs(40)):
        assert_close(program.module()(*arguments), moves(*arguments))


def test_alternating_kinds_are_one_call():
    parts = [StackTransform(problem(kind, 3)[1], kind, 3) for kind in ["vmf", "bump"] * 3]
    (merged,), x = merge_stacks(parts), random_directions(5, 3)
    with torch.profiler.profile() as profile:
        y = merged(x)
    assert [event.name for event in profile.events()].count("torchsphere::stack") == 1
    assert_close(y, torch.distributions.ComposeTransform(parts)(x))


@pytest.mark.parametrize(("kind", "dim"), [("bump", 3), ("poisson", 4), ("local", 3)])
def test_dynamo_reads_no_formula(kind, dim):
    """Each release of torch reads a different part of Python."""
    graphs = []

    def backend(graph, inputs):
        graphs.append([str(node.target) for node in graph.graph.nodes if "call" in node.op])
        return graph

    move, arguments = unfused_stack, (kind, True)
    if kind == "local":
        move, arguments = unfused_local, (*local_problem(), LAYOUT, True)
    else:
        arguments = (*problem(kind, dim, layers=1), *arguments)
    assert_close(torch.compile(move, fullgraph=True, backend=backend)(*arguments), move(*arguments))
    (calls,) = graphs
    assert len(calls) < 6
    assert sum("_plain" in call for call in calls) == 1


def test_no_union_meets_isinstance_in_a_forward_pass(monkeypatch):
    """Dynamo cannot read one in torch 2.6."""
    flows = [ts.SphereFlow(3, [kind, "scaling", "local"], 2, base=kind) for kind in TARGETS]
    places, usual = set(), isinstance

    def watched(value, classes):
        if type(classes) is UnionType:
            places.add(sys._getframe(1).f_globals["__name__"])
        return usual(value, classes)

    with ts.set_fused(False), monkeypatch.context() as patch:
        patch.setattr("builtins.isinstance", watched)
        isinstance(0, int | float)
        for flow in flows:
            law = flow(torch.zeros(2))
            law.log_prob(law.rsample())
    assert __name__ in places
    assert [place for place in places if place.startswith("torchsphere")] == []
