"""
An object's pose from pictures
==============================

A small convolutional network looks at a brick, and predicts a distribution over its rotations.
Half turns about its axes leave a brick as it is, so every picture has four right answers, and
regression to one rotation would fail. The prediction is then exported to ONNX.
"""

# %%
# Pictures of a brick
# -------------------
# A rotation is a unit quaternion, with its scalar first. Each pixel sends a ray through the brick,
# and is shaded by the face that the ray meets.
import matplotlib.pyplot as plt
import onnxruntime
import torch
from torch import nn

import torchsphere as ts

PICTURES = 20_000
STEPS = 1500
TESTED = 500
HALF_SIDES, LIGHT = torch.tensor([0.7, 0.45, 0.25]), torch.tensor([0.3, 0.5, 0.8])


def render(poses: torch.Tensor) -> torch.Tensor:
    axes = ts.quaternion_to_matrix(poses, order="wxyz")
    pixels = torch.cartesian_prod(*2 * [torch.linspace(-1, 1, 32)])
    start, ray = pixels @ axes[:, :2], axes[:, 2:]  # in the brick's own frame
    middle, half = -start / ray, HALF_SIDES / ray.abs()
    front, face = (middle + half).min(-1)
    shades = 0.6 + 0.4 * (LIGHT @ axes) * ray[:, 0].sign()
    hits = front > (middle - half).amax(-1)
    return (hits * shades.gather(1, face)).view(-1, 1, 32, 32)


torch.manual_seed(0)
poses = ts.SphericalUniform(4).sample((PICTURES,))
pictures = torch.cat([render(some) for some in poses.split(500)])

figure, panels = plt.subplots(1, 8, figsize=(10, 1.4), layout="constrained")
for ax, picture in zip(panels, pictures, strict=False):
    ax.imshow(picture[0], cmap="gray", vmin=0, vmax=1)
    ax.axis("off")
figure.savefig("bricks.png")

# %%
# A network with a head
# ---------------------
# ``symmetry="D2"`` names the brick's group. The head averages its density over that group, so four
# components are enough. For an object whose symmetry you do not know, pass ``antipodal=True`` and
# keep the default of 32.
model = nn.Sequential(
    *(nn.Conv2d(1, 16, 4, stride=2), nn.SiLU()),
    *(nn.Conv2d(16, 32, 3, stride=2), nn.SiLU()),
    *(nn.Conv2d(32, 64, 3, stride=2), nn.SiLU()),
    *(nn.Flatten(), nn.Linear(576, 128), nn.SiLU()),
    ts.MixtureHead(dim=4, context=128, components=4, symmetry="D2"),
)
optimizer = torch.optim.Adam(model.parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 1e-3, total_steps=STEPS, pct_start=0.1)

for batch in torch.randint(PICTURES, (STEPS, 128)):
    optimizer.zero_grad()
    loss = -model(pictures[batch]).log_prob(poses[batch]).mean()
    loss.backward()
    nn.utils.clip_grad_norm_(model.parameters(), 1.0)
    optimizer.step()
    schedule.step()

# %%
# Judge it on new pictures
# ------------------------
# The error is the angle from the ``mode`` to the nearest of the four right answers. The prediction
# also says how sure it is: its 90 % region should hold the truth nine times in ten.
truths = ts.SphericalUniform(4).sample((TESTED,))
new = render(truths)
with torch.no_grad():
    prediction = model.eval()(new)

found, true = (ts.quaternion_to_matrix(q, order="wxyz") for q in (prediction.mode, truths))
half_turns = torch.tensor([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
traces = (found * true).sum(-2) @ half_turns.T
errors = ((traces.amax(-1) - 1) / 2).clamp(max=1).acos().rad2deg()
covered = prediction.credible_level(truths, samples=512) < 0.9
print(f"median error {errors.median():.1f}°; the 90 % regions hold {covered.float().mean():.0%}")

# %%
# This is where one prediction sends the brick's three axes. Each may point either way.
ts.plotting.density_figure(model(new[:1]), coordinates="quaternion", detail=1).savefig("pose.png")

# %%
# Export it
# ---------
# An exported module returns tensors, so wrap the summary that you want. The file has standard
# operators only, and runs without torchsphere.


class Pose(nn.Module):
    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.model = model

    def forward(self, pictures: torch.Tensor) -> torch.Tensor:
        return self.model(pictures).mode


torch.onnx.export(
    Pose(model).eval(), (new[:4],), "pose.onnx", dynamic_shapes=[{0: "n"}], verbose=False
)

(exported,) = onnxruntime.InferenceSession("pose.onnx").run(None, {"pictures": new.numpy()})
gap = prediction.log_prob(prediction.mode) - prediction.log_prob(torch.from_numpy(exported))
print(f"ONNX finds modes as high: the median gap is {gap.abs().median():.0e} nats")
