"""Flows among PyTorch's other features."""

import copy
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch._dynamo.testing import CompileCounter
from torch.autograd import forward_ad
from torch.func import functional_call, grad, jacrev, vmap
from torch.testing import assert_close
from torch.utils.data import DataLoader

import torchsphere as ts
from tests.fake_cuda import fake_cuda
from tests.models.checks import random_directions, shaken
from tests.models.test_flow import EVERY_KIND
from tests.versions import COPIES_LAWS_IN_ONE_GRAPH
from torchsphere.formulas.plain import compiled_layers


def gradients(loss, flow):
    return torch.autograd.grad(loss, list(flow.parameters()))


@pytest.mark.slow_if(lambda fused: not fused)
@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize(("dim", "context"), [(3, 2)])
def test_compile_fullgraph(fused, dim, context, device):
    flow, x = (
        shaken(ts.SphereFlow(dim, 2, context)).to(device),
        random_directions(7, dim).to(device),
    )
    c = torch.randn(7, 2, device=device) if context else None

    def losses(x):
        sample, log_prob = flow(c).rsample_and_log_prob()
        return flow(c).log_prob(x).sum(), flow(c).log_prob(sample) - log_prob

    with ts.set_fused(fused):
        traced = torch.compile(losses, fullgraph=COPIES_LAWS_IN_ONE_GRAPH, backend="aot_eager")
        compiled, mismatch = traced(x)
    eager, _ = losses(x)
    assert_close((compiled, *gradients(compiled, flow)), (eager, *gradients(eager, flow)))
    assert mismatch.abs().max() < 1e-9


@pytest.mark.parametrize(
    ("dim", "layers"), [(3, [("local", 2), "spline"]), (4, [{"coupling": 1, "hidden": [4]}])]
)
def test_a_flow_without_context_is_one_graph_in_every_torch(dim, layers):
    flow, x = shaken(ts.SphereFlow(dim, layers)), random_directions(7, dim)
    torch.compiler.reset()
    traced = torch.compile(lambda x: flow().log_prob(x), fullgraph=True, backend="eager")
    assert_close(traced(x), flow().log_prob(x))


def test_compiled_layers_do_not_recompile_with_depth():
    counts = []
    for depth in (3, 12):
        torch.compiler.reset()
        flow, counter = ts.SphereFlow(3, depth), CompileCounter()
        with ts.set_fused(False), compiled_layers(counter):
            flow().log_prob(random_directions(8, 3)).sum().backward()
        counts.append((counter.frame_count, counter.op_count))
    assert counts[0] == counts[1] > (0, 0)


def test_torch_func_and_forward_mode():
    flow, x = shaken(ts.SphereFlow(3, [("spline", 2), "scaling", "bump"])), random_directions(5, 3)
    law = flow()
    (expected,) = torch.autograd.grad(law.log_prob(x.requires_grad_()).sum(), x)
    assert_close(vmap(grad(law.log_prob))(x), expected)
    assert_close(jacrev(law.log_prob)(x).sum(0), expected)
    with forward_ad.dual_level():
        dual = law.log_prob(forward_ad.make_dual(x.detach(), expected))
        assert_close(forward_ad.unpack_dual(dual).tangent, expected.square().sum(-1))

    def loss(parameters, point):
        return functional_call(flow, parameters, ()).log_prob(point)

    each = vmap(grad(loss), (None, 0))(dict(flow.named_parameters()), x.detach())
    assert_close(tuple(g.sum(0) for g in each.values()), gradients(flow().log_prob(x).sum(), flow))


def test_a_gradient_penalty_matches_the_plain_path():
    flow, x = shaken(ts.SphereFlow(3, 3)), random_directions(5, 3).requires_grad_()

    def penalty_gradients():
        (slope,) = torch.autograd.grad(flow().log_prob(x).sum(), x, create_graph=True)
        return gradients(slope.square().sum(), flow)

    with ts.set_fused(False):
        expected = penalty_gradients()
    assert_close(penalty_gradients(), expected)


@pytest.mark.usefixtures("plain_path")
def test_copies_and_state():
    def build():
        return ts.SphereFlow(4, 3, context=2, base="vmf").double()

    flow, x, c = shaken(build()), random_directions(5, 4), torch.randn(5, 2)
    loaded = build()
    loaded.load_state_dict(flow.state_dict())
    expected = flow(c).log_prob(x)
    for twin in (loaded, copy.deepcopy(flow), pickle.loads(pickle.dumps(flow))):
        with torch.inference_mode():
            assert_close(twin(c).log_prob(x), expected, rtol=0, atol=0)
    single = flow.to(torch.float32)(c)
    assert single.sample().dtype == torch.float32
    assert single.log_prob(x).dtype == torch.float64
    assert_close(single.log_prob(x.float()), expected.float(), rtol=0, atol=1e-3)


@pytest.mark.slow_if(lambda fused, layers: fused and layers is EVERY_KIND)
@pytest.mark.parametrize("layers", [["acg", "scaling"], EVERY_KIND], ids=["few", "all"])
@pytest.mark.parametrize("fused", [True, False])
def test_autocast_leaves_the_geometry_in_float32(fused, layers, device):
    flow = shaken(ts.SphereFlow(5, layers, context=2, base="vmf")).float().to(device)
    x, c = random_directions(9, 5).float().to(device), torch.randn(9, 2, device=device)
    with ts.set_fused(fused):
        with torch.autocast(device.type, torch.bfloat16):
            offsets, log_prob, sample = flow.conditioner(c), flow(c).log_prob(x), flow(c).rsample()
        expected = flow.from_offsets(offsets.float()).log_prob(x)
    assert (offsets.dtype, sample.dtype) == (torch.bfloat16, torch.float32)
    assert_close(log_prob, expected, rtol=0, atol=1e-4)


def test_several_threads_at_once():
    flow = shaken(ts.SphereFlow(3, 9))

    def work(x):
        return gradients(flow().log_prob(x).sum(), flow)

    batches = [random_directions(3000, 3) for _ in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, batches))
    assert_close(together, [work(x) for x in batches])


class Scores(torch.utils.data.Dataset):
    def __init__(self):
        self.flow, self.x = shaken(ts.SphereFlow(3, 16)), random_directions(4000, 3)

    def __len__(self):
        return 2

    def __getitem__(self, index):
        return self.flow().log_prob(self.x).detach()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_data_loader_workers_after_the_parent_used_its_threads():
    scores, threads = Scores(), torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        expected = scores[0]
        # Importing TorchRL makes `spawn` the default, and only a fork inherits the threads.
        workers = {"num_workers": 2, "multiprocessing_context": "fork"}
        loaded = list(DataLoader(scores, batch_size=None, timeout=120, **workers))
    finally:
        torch.set_num_threads(threads)
    assert_close(loaded, [expected, expected])


@pytest.mark.parametrize("context", [0, 2])
@pytest.mark.parametrize("kind", EVERY_KIND)
def test_fake_cuda_tensors_stay_on_their_device_and_are_never_read(kind, context, monkeypatch):
    monkeypatch.setattr(torch.distributions.Distribution, "_validate_args", False)
    flow = ts.SphereFlow(5, [kind], context, base="vmf" if kind == "spline" else "uniform")
    shapes = {name: tensor.shape for name, tensor in flow.state_dict().items()}
    with fake_cuda(), torch.no_grad():
        state = {name: torch.empty(shape, device="cuda") for name, shape in shapes.items()}
        c = torch.empty(4, 2, device="cuda") if context else None
        law = functional_call(flow, state, (c,))
        x, log_prob = law.rsample_and_log_prob((3,))
        assert {t.device.type for t in (x, log_prob, law.log_prob(x))} == {"cuda"}


def test_a_masked_row_of_nan_spoils_the_gradient_unless_it_is_filled(monkeypatch):
    flow, x = shaken(ts.SphereFlow(3, 2)), random_directions(5, 3)
    expected, present = gradients(flow().log_prob(x[1:]).sum(), flow), torch.arange(5) > 0
    assert_close(gradients(flow().mask(present).log_prob(x).sum(), flow), expected)
    x[0] = torch.nan
    with pytest.raises(ts.InputError, match="norm nan"):
        flow().mask(present).log_prob(x)
    monkeypatch.setattr(torch.distributions.Distribution, "_validate_args", False)
    assert gradients(flow().mask(present).log_prob(x).sum(), flow)[0].isnan().any()
