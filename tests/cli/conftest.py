import csv
import io
from typing import NamedTuple

import pytest
import torch

import torchsphere as ts
from torchsphere.cli import main
from torchsphere.saving.models import Source, save_with_source


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return list(csv.reader(io.StringIO(self.out, newline="")))

    @property
    def error(self):
        """The message of a refusal, which is one line and leaves no output."""
        assert self.status != 0
        assert self.out == ""
        (line,) = self.err.splitlines()
        assert line.startswith("error: ")
        return line


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """The files of small models, each well away from the uniform law."""
    torch.manual_seed(0)
    folder = tmp_path_factory.mktemp("models")
    points = ts.VonMisesFisher(torch.tensor([0.6, 0.0, 0.8]), 10.0).sample((100,))
    built = {
        "flow": (ts.SphereFlow(3, 2).double(), Source(coordinates="lat-lon", units="degrees")),
        "conditional": (ts.SphereFlow(3, 2, 2).double(), Source(context_columns=("age", "depth"))),
        "mixture": (ts.SphereMixture(3, [("vmf", 2)]).double(), Source()),
        "fit": (ts.fit(points, "vmf"), Source()),
        "float32": (ts.SphereFlow(3, 2), Source()),
        "circle": (ts.SphereFlow(2, 2).double(), Source(coordinates="angle", units="radians")),
        "wide": (ts.SphereFlow(5, 2).double(), Source()),
    }
    for name, (model, source) in built.items():
        if isinstance(model, torch.nn.Module):
            for parameter in model.parameters():
                parameter.data += 0.3 * torch.randn_like(parameter)
        save_with_source(model, folder / f"{name}.safetensors", source)
    return {name: folder / f"{name}.safetensors" for name in built}
