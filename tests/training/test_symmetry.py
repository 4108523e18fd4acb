import math

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from scipy.stats import qmc
from torch.testing import assert_close

import torchsphere as ts
from experiments.densities import textures
from torchsphere.saving.models import load_with_source
from torchsphere.sphere.symmetry import Zone, group_of

CUBE = Rotation.create_group("O")
# Half way between two members of the group, and so on the border of the usual fundamental zone.
GOSS = Rotation.from_euler("x", 45, degrees=True)


def grain(count, spread=0.1):
    random = np.random.default_rng(0)
    scatter = Rotation.from_rotvec(spread * random.normal(size=(count, 3)))
    return textures.quaternions(GOSS * scatter * CUBE[random.integers(24, size=count)])


def even_rotations(count=2**15):
    u, first, second = qmc.Sobol(3, seed=0).random(count).T
    pairs = [(np.sqrt(1 - u), math.tau * first), (np.sqrt(u), math.tau * second)]
    return Rotation.from_quat(np.stack([r * f(a) for r, a in pairs for f in (np.cos, np.sin)], 1))


def test_folding_keeps_each_pose_and_makes_one_cluster_of_a_grain():
    points, group = grain(500), group_of("cubic")
    found = Zone(points, group).fold(points)
    before, after = (Rotation.from_quat(q.roll(-1, -1)) for q in (points, found))
    assert (before.inv() * after).reduce(right=CUBE).magnitude().max() < 1e-7
    assert (after.mean().inv() * after).magnitude().max() < 0.5


def test_the_start_alone_fits_a_grain_on_the_border_of_the_zone():
    model = {"kind": "mixture", "components": ["vmf"]}
    result = ts.fit_flow(grain(1000), model=model, symmetry="cubic", steps=0, progress=False)
    entropy = 1.5 * math.log(math.tau * math.e * 0.05**2) + math.log(48)
    assert result.metrics["train_nll"] == pytest.approx(entropy, abs=0.1)


@pytest.mark.parametrize("features", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_the_default_is_a_symmetric_density(features, few_held_out):
    context = torch.randn(100, features) if features else None
    result = ts.fit_flow(grain(100, 0.15), context, symmetry="O", steps=4, progress=False)
    fitted = result.model(context[0]) if features else result.model()
    rotations = even_rotations()
    with torch.no_grad():
        log_probs = fitted.log_prob(textures.quaternions(rotations).float())
        turned = fitted.log_prob(textures.quaternions(rotations[:50] * CUBE[7]).float())
    assert log_probs.exp().mean() * 2 * math.pi**2 == pytest.approx(1, abs=0.01)
    assert_close(turned, log_probs[:50], rtol=0, atol=1e-3)
    assert fitted.has_rsample
    assert result.metrics["train_nll"] < math.log(2 * math.pi**2) - 0.5


@pytest.mark.usefixtures("plain_path")
def test_a_step_lowers_the_loss_of_the_averaged_density():
    points, flow = grain(40).float(), ts.SphereFlow(4, [{"spline": 2}], symmetry="cubic")
    torch.nn.init.normal_(flow.blocks[0].layers)
    keys = {"steps": 1, "validate_every": 1, "learning_rate": 1e-9, "validation": 0, "test": 0}
    result = ts.fit_flow(points, model=flow, progress=False, **keys)
    assert result.curve[0][1] == pytest.approx(-flow().log_prob(points).mean().item(), abs=1e-4)


def test_a_run_saves_its_symmetry_and_resumes(config, tmp_path):
    angles = Rotation.from_quat(grain(100).roll(-1, -1)).as_euler("ZXZ", degrees=True) % 360
    path = tmp_path / "grains.csv"
    np.savetxt(path, angles, delimiter=",", header="phi1,Phi,phi2", comments="")
    config |= {"data": {"path": str(path), "symmetry": "cubic"}, "training": {"steps": 2}}
    run = ts.train(config | {"model": {"layers": ["dense"]}})
    model, source = load_with_source(run.folder / "model.safetensors")
    assert (model.symmetry, source.symmetry) == ("cubic", "cubic")
    again = ts.train(run.folder / "config.yaml", "resume=true")
    assert_close(again.model.state_dict(), model.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"symmetry": "cubik"}, "did you mean 'cubic'"),
        ({"points": torch.eye(3).repeat(10, 1)}, "whose dim is 4, not 3"),
        ({"points": torch.tensor([[1.0, 0, 0, 1]] * 30), "factors": [2, 2]}, "for one sphere"),
        ({"model": ts.SphereFlow(4, 1)}, "with the symmetry itself"),
        ({"model": ts.SphereFlow(4, 1, symmetry="D6")}, "different symmetries"),
        ({"model": {"symmetry": "T"}}, "different symmetries"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(ts.InputError, match=message):
        ts.fit_flow(**{"points": grain(30), "symmetry": group_of("O")} | keys)


@pytest.mark.slow
def test_the_default_finds_a_known_texture():
    rotations = even_rotations()
    integral = np.exp(textures.true_log_prob(rotations)).mean() * 2 * math.pi**2
    assert integral == pytest.approx(1, abs=0.01)
    assert float(textures.trial(100_000, seed=0)["KL"]) < 0.03
