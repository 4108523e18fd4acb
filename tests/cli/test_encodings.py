"""Commands whose output is not UTF-8, as on Windows when it is piped."""

import io
import json
import sys
from pathlib import Path

import pytest

import torchsphere as ts
from torchsphere.cli import main
from torchsphere.cli.frame import app

SITES = ["Łódź", "東京"]
FIT = ["fit", "sites.csv", "--models", "vmf"]


@pytest.fixture(autouse=True)
def sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{SITES[i % 2]},{-40 - i % 7},{20 + i % 11}" for i in range(40)]
    Path("sites.csv").write_text("\n".join(["site,lat,lon", *rows]), encoding="utf-8")


@pytest.fixture(params=["cp1252", "cp437", "ascii"])
def encoding(request):
    return request.param


def piped(encoding, *arguments, status=0):
    """The bytes of both streams, which refuse what they cannot encode until told otherwise."""
    streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", streams[0])
        patch.setattr(sys, "stderr", streams[1])
        code = main([str(argument) for argument in arguments])
    out, err = (stream.buffer.getvalue() for stream in streams)
    assert code == status, err
    return out, err


def test_all_help_is_readable(encoding):
    for command in [[], *([each.callback.__name__] for each in app.registered_commands)]:
        out, _ = piped(encoding, *command, "--help")
        assert b"Usage" in out
        assert b"\\" not in out
    assert b"-x " in piped(encoding, "fit", "--help")[0]


def test_a_report_is_readable_and_keeps_its_numbers(encoding):
    def numbers(text):
        return [word for word in text.replace("deg", "°").split() if word[-1].isdigit()]

    whole = piped("utf-8", *FIT)[0].decode()
    spelled = piped(encoding, *FIT)[0].decode(encoding)
    assert "Δ" in whole
    assert "\\" not in spelled
    assert numbers(spelled.replace("α", "a")) == numbers(whole.replace("α", "a"))


def test_a_minus_sign_in_an_error_stays_one(encoding):
    assert b"-1.5" in piped(encoding, "fit", "−1.5.csv", status=1)[1]


def test_names_in_a_table_stay_distinct(encoding):
    assert rb"\u6771\u4eac" in piped(encoding, *FIT, "--by", "site")[0]


def test_json_and_csv_lose_nothing(encoding, models):
    out, _ = piped(encoding, *FIT, "--by", "site", "--json")
    assert [group["group"] for group in json.loads(out.decode(encoding))["groups"]] == SITES
    out, _ = piped(encoding, "score", models["fit"], "sites.csv")
    assert all(site.encode() in out for site in SITES)


def test_training_reports_its_progress_and_its_files(encoding):
    settings = ["data.path=sites.csv", "output=東京", "training.steps=2", "figures=false"]
    out, err = piped(encoding, "train", "starter", "model.layers=1", *settings)
    assert rb"model: \u6771\u4eac" in out
    assert b"validation loss" in err


def test_strict_utf8_takes_a_name_that_is_not_text():
    assert rb"\udce9" in piped("utf-8", "\udce9", status=2)[1]


def test_a_fit_is_saved_although_it_cannot_be_printed(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stdout", Closed())
    assert main([*FIT, "--save", "fit.safetensors"]) == 141
    assert ts.load("fit.safetensors").model == "vmf"


def test_a_fit_is_printed_although_it_cannot_be_saved(monkeypatch):
    def fail(*_):
        raise OSError("the disk is full")

    monkeypatch.setattr("torchsphere.saving.models.save_with_source", fail)
    out, err = piped("utf-8", *FIT, "--save", "fit.safetensors", status=1)
    assert b"Best by AIC: vmf" in out
    assert err.splitlines() == [b"error: the disk is full"]
