import socket
import subprocess
import sys

import pytest
import yaml
from torch.testing import assert_close

import torchsphere as ts


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_two_gloo_processes_equal_one(config, tmp_path, monkeypatch):
    config |= {"dtype": "float64", "device": "cpu"}
    config["training"] |= {"batch_size": 129, "jitter": 0.01}
    (path := tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += ["--master-addr=127.0.0.1", f"--master-port={port}"]
    result = subprocess.run(
        [*torchrun, "-m", "torchsphere", "train", path], capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("test_nll") == 1

    together = ts.load(tmp_path / "run" / "model.safetensors")
    alone = ts.train(config, f"output={tmp_path / 'alone'}").model
    assert_close(together.state_dict(), alone.state_dict(), rtol=0, atol=1e-8)
