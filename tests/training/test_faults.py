import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions
from torchsphere.cli import main
from torchsphere.nn.features import plain_deviations
from torchsphere.saving.tensor_files import read_tensor_file, write_tensor_file


def assert_same_model(first, second):
    assert_close(first.model.state_dict(), second.model.state_dict(), rtol=0, atol=0)
    assert first.metrics["best_step"] == second.metrics["best_step"]


def stored_step(folder):
    """From a copy, since safetensors opens a file twice and a run may replace it in between."""
    copy = shutil.copyfile(folder / "checkpoint.safetensors", folder.with_name("copy"))
    return read_tensor_file(copy, "checkpoint")[0]["progress"]["step"]


def press_ctrl_c(loss, gradient):
    signal.raise_signal(signal.SIGINT)
    return loss


@pytest.mark.slow
@pytest.mark.parametrize("kills", [[37], [37, 111]])
def test_resuming_after_sigkill_gives_the_unbroken_model(config, tmp_path, kills):
    config["training"] |= {"steps": 1500, "jitter": 0.01, "final_jitter": 0.001}
    (path := tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "torchsphere", "train", path, "resume=true"]
    folder, reached = Path(config["output"]), 0
    for steps in kills:
        # With a checkpoint at every step, most moments fall inside a write.
        process = subprocess.Popen([*command, "training.checkpoint_seconds=0"])
        while (
            not (folder / "checkpoint.safetensors").exists()
            or stored_step(folder) < reached + steps
        ):
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
        process.wait()
        reached = stored_step(folder)
    assert reached < 1500
    resumed = ts.train(config, "resume=true")
    assert_same_model(resumed, ts.train(config, f"output={tmp_path / 'unbroken'}"))
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize("optimizer", ["adam", "sgd"])
def test_ctrl_c_saves_and_says_how_to_resume(config, tmp_path, at_step, capsys, optimizer):
    config["training"]["optimizer"] = optimizer
    unbroken = ts.train(config, f"output={tmp_path / 'unbroken'}")
    (path := tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    at_step([30], press_ctrl_c)
    assert main(["train", str(path)]) == 130
    assert stored_step(Path(config["output"])) == 31
    advice = capsys.readouterr().err.split("torchsphere train ")[-1].split()
    assert_same_model(ts.train(*advice), unbroken)


def test_a_checkpoint_without_buffers_resumes_with_the_scale_that_its_release_took(
    config, tmp_path, at_step
):
    rows = torch.cat([random_directions(200, 3), torch.eye(20)[torch.arange(200) % 20]], 1)
    np.save(path := tmp_path / "rows.npy", rows.numpy())
    config["data"] = {"path": str(path), "columns": [0, 1, 2], "context": list(range(3, 23))}
    config["training"] = {"steps": 6, "keep": "last"}
    with plain_deviations():
        unbroken = ts.train(config, f"output={tmp_path / 'unbroken'}")
        at_step([2], press_ctrl_c)
        with pytest.raises(KeyboardInterrupt):
            ts.train(config)
    header, tensors = read_tensor_file(
        file := tmp_path / "run/checkpoint.safetensors", "checkpoint"
    )
    buffers = dict(unbroken.model.named_buffers())
    kept = {name: t for name, t in tensors.items() if name.partition("/")[2] not in buffers}
    write_tensor_file(file, "checkpoint", header, kept)
    assert_same_model(ts.train(config, "resume=true"), unbroken)


def test_resuming_refuses_another_recipe_or_other_data(config, tmp_path):
    np.save(path := tmp_path / "x.npy", random_directions(200, 3).numpy())
    config["data"] = {"path": str(path)}
    ts.train(config)
    with pytest.raises(ts.InputError, match=r"training\.steps was 60 and is now 70"):
        ts.train(config, "resume=true", "training.steps=70")
    np.save(path, random_directions(200, 3).numpy())
    with pytest.raises(ts.InputError, match="the data have changed"):
        ts.train(config, "resume=true")


def test_a_full_disk_leaves_the_last_checkpoint_whole(config, at_step, monkeypatch):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    at_step([25], lambda loss, _: monkeypatch.setattr(os, "fsync", no_space) or loss)
    with pytest.raises(OSError, match=r"No space left.*checkpoint\.safetensors"):
        ts.train(config, "training.checkpoint_seconds=0")
    folder = Path(config["output"])
    assert stored_step(folder) == 25
    assert sorted(file.name for file in folder.iterdir()) == [
        "checkpoint.safetensors",
        "config.yaml",
    ]


def test_a_folder_that_cannot_be_made_is_one_line(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["train", "starter", "model.layers=2", f"output={tmp_path / 'file' / 'run'}"]) == 1
    assert capsys.readouterr().err == f"error: {tmp_path / 'file' / 'run'}: Not a directory\n"


@pytest.mark.parametrize(
    ("spoil", "what"),
    [
        (lambda loss, _: loss + torch.inf, "loss"),
        (lambda loss, gradient: (gradient.fill_(torch.nan), loss)[1], "gradient"),
    ],
)
def test_a_non_finite_step_is_skipped_and_reported(config, at_step, spoil, what):
    at_step([10], spoil)
    with pytest.warns(UserWarning, match=f"step 10 skipped: its {what} is not finite"):
        metrics = ts.train(config).metrics
    assert (metrics["skipped_steps"], metrics["best_step"]) == (1, 60)


def test_a_lasting_non_finite_loss_stops_with_the_best_model(config, at_step):
    at_step(range(20, 100), lambda loss, _: loss * torch.nan)
    with (
        pytest.warns(UserWarning, match="skipped"),
        pytest.raises(ts.InputError, match="from step 20"),
    ):
        ts.train(config)
    model = ts.load(Path(config["output"]) / "model.safetensors")
    assert model().log_prob(random_directions(50, 3)).std() > 0.01
