import pytest

import torchsphere as ts
from torchsphere.training.config_file import read_config

CLEAN = "seed: 3\ndata:\n  dataset: simulated\ntraining:\n  learning_rate: 1e-3\n  steps: 1e3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, *overrides):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_config(path, overrides)

    return read


def test_exponents_are_numbers_and_the_output_follows_the_name(read):
    config = read(CLEAN)
    assert (config.training.learning_rate, config.training.steps) == (0.001, 1000)
    assert config.output == "runs/mine"


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        ("# Möbius, 5°\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "  \n\n"),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
        CLEAN.replace("1e3", "01000"),
        "---\n" + CLEAN + "model:\n  # layers: 3\n",
    ],
)
def test_an_ordinary_file_reads_as_a_clean_one(read, content):
    assert read(content) == read(CLEAN)


def test_overrides(read):
    config = read(CLEAN, "model.layers=[{bump: 3}, vmf]", "data.path=2024", "training.clip=null")
    assert config.model.layers == [{"bump": 3}, "vmf"]
    assert (config.data.path, config.data.dataset, config.training.clip) == ("2024", None, None)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sead=1", "unknown key 'sead': did you mean 'seed'"),
        ("training.step=1", "training: unknown key 'step': did you mean 'steps'"),
        ("model.layer=1", "model: unknown key 'layer': did you mean 'layers'"),
        ("model.kind=mixtur", "did you mean 'mixture'"),
        ("model.base={kind: kernel, floor: 1}", "model.base: unknown key 'floor'"),
        ("model=3", "model: should be a section"),
        ("training.optimizer=adma", "training.optimizer: .* did you mean 'adam'"),
        ("training.steps=many", "training.steps: should be a valid integer.*'many'"),
        ("training.steps=yes", "steps should be a number, got true"),
        ("training.learning_rate=-1", "learning_rate: should be greater than 0, got -1"),
        ("training.learning_rate=0,01", "valid number.*'0,01'"),
        ("training.learning_rate=.nan", "finite"),
        ("data.test=0.95", "leave no rows"),
        ("data={dataset: fire, where: year=2020}", "give path, not dataset"),
        ("data.coordinates=latlon", "did you mean 'lat-lon'"),
        ("target.log_density=a:b", "either data .* or target"),
        ("steps", "expected key=value"),
    ],
)
def test_a_mistake_is_named(read, override, message):
    with pytest.raises(ts.InputError, match=message):
        read(CLEAN, override)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(20))
TOWER = "a0: &a0 [1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(40))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not a config"),
        ("seed: 1\nseed: 2\n", "line 2: the key 'seed' is given twice"),
        ("data:\n\tdataset: fire\n", "line 2: .*spaces, not tabs"),
        ("seed: !!python/object/apply:os.getpid []\n", "line 1: could not determine a constructor"),
        (BOMB, "aliases are expanded"),
        (TOWER, "nested more than"),
        ("a: &a [*a]\n", "contains itself"),
        ("a: " + "[" * 5000, "nested more than"),
        ("#" * 2_000_000, "larger than a config may be"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_refused(read, content, message):
    with pytest.raises(ts.InputError, match=message):
        read(content)


@pytest.mark.filterwarnings("ignore:.*UTF-8")
def test_a_quoted_depth_and_a_comment_in_another_code_page(tmp_path):
    text = '# 順序と場所\ndata: {dataset: simulated}\nmodel: {layers: "16"}\n'
    (path := tmp_path / "config.yaml").write_bytes(text.encode("cp932"))
    assert read_config(path).model.layers == 16
