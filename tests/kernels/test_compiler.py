import ctypes

import pytest

from torchsphere.kernels import compiler


def answer(number):
    address = compiler.compile_kernel(f"define i64 @kernel() {{ ret i64 {number} }}")
    return ctypes.CFUNCTYPE(ctypes.c_int64)(address)()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TORCHSPHERE_CACHE", str(tmp_path))
    return tmp_path / "kernels"


def test_a_kernel_is_compiled_once_and_another_anew(cache, monkeypatch):
    assert (answer(1), answer(2)) == (1, 2)
    assert len(list(cache.iterdir())) == 2
    monkeypatch.delattr(compiler, "_optimize")
    assert (answer(1), answer(2)) == (1, 2)


def test_a_damaged_entry_is_replaced(cache):
    answer(3)
    (entry,) = cache.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[: len(whole) // 2])
    assert answer(3) == 3
    assert entry.read_bytes() == whole


def test_an_unwritable_cache_is_reported_and_does_no_harm(cache):
    cache.touch()
    with pytest.warns(UserWarning, match="set TORCHSPHERE_CACHE"):
        assert answer(4) == 4
