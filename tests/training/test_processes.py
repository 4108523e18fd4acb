import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest
import yaml
from torch.testing import assert_close

import torchsphere as ts
from torchsphere.training.fitting import Interrupted

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
TRAIN = ["-m", "torchsphere", "train"]
TRAIN_ON_AN_UNLIKE_MACHINE = """
import sys
import torchsphere as ts
from torchsphere.training.likelihood import Likelihood

start = ts.SphereFlow._start
ts.SphereFlow._start = lambda flow, points, context: start(flow, -points, context)
Likelihood.validation_loss = lambda objective: 0.0
ts.train(*sys.argv[1:])
"""


@pytest.fixture
def path(config, tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    config |= {"dtype": "float64", "device": "cpu"}
    config["training"] |= {"batch_size": 129, "jitter": 0.01, "smoothing": {"neighbours": 3}}
    config["stages"] = [{"layers": [{"local": 4, "grid": 2}], "steps": 20, "penalty": 1}]
    config["stages"] += [{"steps": 10, "keep": "last"}]
    (path := tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.mark.slow
def test_two_gloo_processes_equal_one(path, tmp_path):
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += ["--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    result = subprocess.run([*torchrun, *TRAIN, path], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("test_nll") == 1
    assert "deprecated" not in result.stderr

    together = ts.load(tmp_path / "run" / "model.safetensors")
    alone = ts.train(path, f"output={tmp_path / 'alone'}").model
    assert_close(together.state_dict(), alone.state_dict(), rtol=0, atol=1e-8)


@pytest.mark.slow_if(lambda interrupted: not interrupted)
@pytest.mark.parametrize("interrupted", [False, True])
def test_two_nodes_follow_the_disk_and_the_choices_of_the_first(
    path, tmp_path, at_step, interrupted
):
    alone = ts.train(path, f"output={tmp_path / 'alone'}").model
    for rank in range(2):
        (tmp_path / f"node{rank}").mkdir()
    if interrupted:
        at_step([30], lambda loss, _: signal.raise_signal(signal.SIGINT) or loss)
        with pytest.raises(Interrupted):
            ts.train(path)
        shutil.copytree(tmp_path / "run", tmp_path / "node0" / "run")
    group = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port()), "WORLD_SIZE": "2"}
    nodes = [
        subprocess.Popen(
            [sys.executable, *program, path, "resume=true", "output=run"],
            cwd=tmp_path / f"node{rank}",
            env=os.environ | group | {"RANK": str(rank)},
        )
        for rank, program in enumerate([TRAIN, ["-c", TRAIN_ON_AN_UNLIKE_MACHINE]])
    ]
    assert [node.wait(300) for node in nodes] == [0, 0]
    together = ts.load(tmp_path / "node0" / "run")
    assert_close(together.state_dict(), alone.state_dict(), rtol=0, atol=1e-8)
