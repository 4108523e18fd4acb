"""
From one transport to a flow
============================

The paper of García-Portugués and Kato has one idea: a rotationally symmetric distribution defines
a map of the sphere. This tutorial draws that map, fits the paper's model to paleomagnetic data, and
stacks such maps about many axes into a flow.

The data are 239 directions from Dallanave et al. (2012), which are downloaded on first use.
"""

# %%
# One transport
# -------------
# ``MobiusTransport(target)`` moves each point along its meridian, so that uniform points get the
# target's distribution. Its log-determinant therefore costs one density of the target.
import matplotlib.pyplot as plt
import torch

import torchsphere as ts

torch.manual_seed(0)
uniform = ts.SphericalUniform(3)
target = ts.VonMisesFisher(torch.tensor([0.5, 0.5, 0.5**0.5]), 3.0)
transport = ts.MobiusTransport(target)

x = uniform.sample((500,))
y, log_det = transport.forward_and_log_det(x)
print(torch.allclose(uniform.log_prob(x) - log_det, target.log_prob(y), atol=1e-4))

# %%
# The map applies to any base. A round cluster that is moved towards another axis becomes skewed and
# oval, and its density is still in closed form.
base = ts.VonMisesFisher(torch.tensor([0.0, -1.0, 0.0]), 5.0)
pictures = {"base": base, "target": target, "moved": ts.TransportedDistribution(base, transport)}

figure, panels = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
for ax, (title, distribution) in zip(panels, pictures.items(), strict=True):
    ts.plotting.hammer(distribution, ax=ax, centre=(1.0, 0.0, 0.0)).set_title(title)
figure.savefig("transport.png")

# %%
# The paleomagnetic fit
# ---------------------
# The paper's Möbius–von Mises–Fisher model is such a moved cluster, with six parameters.
# ``compare`` fits it and its rivals by maximum likelihood, and ranks them.
directions = ts.datasets.load("ardo")
fits = ts.compare(directions, ["vmf", "kent", "mobius-vmf"])
print(fits)

figure, panels = plt.subplots(1, 3, figsize=(11, 5.2), layout="constrained")
for ax, name in zip(panels, ["vmf", "kent", "mobius-vmf"], strict=True):
    ts.plotting.stereonet(fits[name], directions, ax=ax).set_title(name)
figure.savefig("paleomagnetic_fits.png")

# %%
# Many axes
# ---------
# One transport moves mass along one axis. A flow stacks many, each with its own axis and a spline
# for its target, and learns them all by gradient descent. Here the data are a spiral.
STEPS = 400

turn = 4 * torch.pi * torch.rand(20_000)
spiral = torch.stack([turn.cos(), turn.sin(), turn / 4 - 1.5], -1)
points = ts.VonMisesFisher(torch.nn.functional.normalize(spiral), 300.0).sample()
train, test = points[:16_000], points[16_000:]

figure, panels = plt.subplots(1, 3, figsize=(11, 2.4), layout="constrained")
for ax, layers in zip(panels, [1, 8, 128], strict=True):
    flow = ts.SphereFlow(3, [ts.nn.Spline(3, layers)]).initialize(train)
    optimizer = torch.optim.Adam(flow.parameters(), lr=0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
    for batch in torch.randint(len(train), (STEPS, 512)):
        optimizer.zero_grad()
        (-flow().log_prob(train[batch]).mean()).backward()
        optimizer.step()
        schedule.step()
    nll = -flow().log_prob(test).mean().item()
    ts.plotting.hammer(flow, ax=ax, centre=(1.0, 0.0, 0.0), contours=(), scale="sqrt")
    ax.set_title(f"{layers} × spline: test NLL {nll:.2f}")
figure.savefig("flows.png")
