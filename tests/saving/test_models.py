import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import shaken
from torchsphere.formulas.kinds import TARGETS

RELEASED = Path(__file__).parents[1] / "released"
"""Files that releases wrote, with what they gave then. Add to them; never write them anew."""
MODELS = sorted(RELEASED.glob("*/*.json"))
NEWER = ["coupling", "dense", "antipodal", "shared", "conditional"]
NEWER += ["rotation", "fixed", "gated", "arc", "head", "clusters"]


def rewrite(path, change_header=dict, change_tensors=dict):
    with safetensors.safe_open(path, "pt") as file:
        header = json.loads(file.metadata()["torchsphere"])
    tensors = safetensors.torch.load(path.read_bytes())
    metadata = {"torchsphere": json.dumps(change_header(header))}
    path.write_bytes(safetensors.torch.save(change_tensors(tensors), metadata))


@pytest.fixture
def saved(tmp_path):
    ts.save(shaken(ts.SphereFlow(3, 2)), path := tmp_path / "model.safetensors")
    return path


@pytest.mark.parametrize("fused", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("record", MODELS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_model_gives_the_same_density(record, fused):
    model = ts.load(record.with_suffix(".safetensors"))
    stored = {
        k: torch.tensor(v, dtype=torch.float64) for k, v in json.loads(record.read_text()).items()
    }
    tolerance = 1e-9 if model.dtype == torch.float64 else 1e-4
    with ts.set_fused(fused):
        law = model(stored["context"]) if model.context else model()
        assert_close(law.log_prob(stored["points"]), stored["log_prob"], rtol=0, atol=tolerance)
        assert law.log_prob(law.sample()).isfinite().all()


def test_the_released_models_cover_every_kind():
    architectures = [ts.load(r.with_suffix(".safetensors")).architecture() for r in MODELS]
    assert {a["kind"] for a in architectures} == {"flow", "mixture", "kernel", "fit", "product"}
    assert all(f'"{kind}"' in json.dumps(architectures) for kind in [*TARGETS, "scaling", *NEWER])


@pytest.mark.parametrize("run", sorted(RELEASED.glob("*/interrupted")), ids=lambda p: p.parent.name)
def test_a_released_checkpoint_resumes(run, tmp_path, monkeypatch):
    monkeypatch.chdir(run.parent)  # where its data file is
    folder = shutil.copytree(run, tmp_path / "run")
    resumed = ts.train(folder / "config.yaml", f"output={folder}", "resume=true").model
    unbroken = safetensors.torch.load_file(run.with_name("unbroken.safetensors"))
    assert_close({n: resumed.state_dict()[n] for n in unbroken}, unbroken, rtol=0, atol=1e-7)


def test_a_released_config_repeats_its_run(tmp_path):
    run = RELEASED / "format-1-auto"
    again = ts.train(run / "interrupted" / "config.yaml", f"output={tmp_path}").model
    unbroken = ts.load(run / "unbroken.safetensors")
    assert_close(again.state_dict(), unbroken.state_dict(), rtol=0, atol=1e-7)


@pytest.mark.parametrize("key", ["training.smoothing=auto", "model.antipodal=true"])
def test_a_key_that_a_checkpoint_lacks_cannot_change_its_run(key, tmp_path):
    folder = shutil.copytree(RELEASED / "format-1" / "interrupted", tmp_path / "run")
    with pytest.raises(ts.InputError, match=f"cannot resume.*{key.partition('=')[0]} was"):
        ts.train(folder / "config.yaml", f"output={folder}", "resume=true", key)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_saved_model_comes_back_exactly_and_trainable(tmp_path, dtype):
    flow = shaken(ts.SphereFlow(5, 3, context=2, base="vmf", bins=4, hidden=[7])).to(dtype)
    ts.save(flow, tmp_path / "flow")
    loaded = ts.load(tmp_path / "flow")
    assert loaded.architecture() == flow.architecture()
    assert_close(loaded.state_dict(), flow.state_dict(), rtol=0, atol=0)
    assert all(parameter.requires_grad for parameter in loaded.parameters())


def test_sizes_may_be_numpy_numbers_and_a_folder_stands_for_its_model(tmp_path):
    def build(two, three, scales):
        base = ts.KernelEstimate(three, [two], scales).fit(torch.eye(3))
        parts = [("vmf", two), ts.SphereFlow(three, two, base=base, bins=three, rank=two)]
        mixture = ts.SphereMixture(three, parts)
        return ts.SphereFlow(three, two, two, base=mixture, hidden=[three])

    flow = build(*np.array([2, 3]), np.array([0.5, 1], np.float32))
    ts.save(flow, tmp_path / "model.safetensors")
    assert ts.load(tmp_path).architecture() == build(2, 3, [0.5, 1.0]).architecture()
    assert flow(torch.ones(2)).sample().shape == (3,)


def test_a_file_cut_anywhere_is_refused_by_name(saved):
    whole = saved.read_bytes()
    for length in range(0, len(whole), 13):
        saved.write_bytes(whole[:length])
        with pytest.raises(ts.InputError, match=r"model\.safetensors is cut off"):
            ts.load(saved)


class LeavesATrace:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_is_refused_and_not_run(saved, tmp_path):
    saved.write_bytes(pickle.dumps(LeavesATrace(tmp_path / "trace")))
    with pytest.raises(ts.InputError, match="not a torchsphere model"):
        ts.load(saved)
    assert not (tmp_path / "trace").exists()


def test_other_safetensors_are_refused(saved):
    safetensors.torch.save_file({"weight": torch.ones(2)}, saved)
    with pytest.raises(ts.InputError, match="a safetensors file, but not a torchsphere model"):
        ts.load(saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer model format 2.*upgrade torchsphere"),
        ({"format_version": None}, "damaged header"),
        ({"content": "checkpoint"}, "a torchsphere checkpoint, not a model"),
        ({"dim": 4}, "not a valid model"),
        ({"dim": 10**9}, "dim must be"),
        ({"architecture": {"kind": "flaw"}}, "did you mean 'flow'"),
        ({"architecture": {"layers": 10**12}}, "layers must be"),
        ({"dim": 60_000, "architecture": {"layers": 900_000}}, "number of parameters"),
    ],
)
def test_a_wrong_header_is_named(saved, change, message):
    rewrite(saved, lambda header: header | change)
    with pytest.raises(ts.InputError, match=rf"model\.safetensors.*{message}"):
        ts.load(saved)


@pytest.mark.parametrize(
    "spoil", [lambda t: t * torch.nan, lambda t: t[:1].clone(), lambda t: t.long()]
)
def test_wrong_tensors_are_refused(saved, spoil):
    rewrite(saved, change_tensors=lambda tensors: {n: spoil(t) for n, t in tensors.items()})
    with pytest.raises(ts.InputError, match="not a valid model"):
        ts.load(saved)


def test_a_broken_model_does_not_replace_a_good_file(saved):
    before, flow = saved.read_bytes(), ts.load(saved)
    next(flow.parameters()).data[0] = torch.nan
    with pytest.raises(ts.InputError, match="not finite"):
        ts.save(flow, saved)
    with pytest.raises(ts.InputError, match="cannot save a Linear"):
        ts.save(torch.nn.Linear(2, 2), saved)
    assert saved.read_bytes() == before
