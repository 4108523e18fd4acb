"""The pool that runs the CPU's kernels where torch does not lend its threads."""

import multiprocessing
import threading
import weakref

import pytest
import torch

from tests.fused.checks import problem, values_and_gradients
from torchsphere.fused.cpu import launch
from torchsphere.fused.ops import fused_stack


@pytest.fixture
def pooled(monkeypatch):
    monkeypatch.setattr(launch, "_torch_parallel_for", lambda: None)


@pytest.fixture
def run(pooled, monkeypatch):
    """Launches a Python function in the place of a compiled kernel."""

    def run(kernel, tasks, arguments=()):
        monkeypatch.setitem(launch._kernels, (str, "stand-in"), kernel)
        launch.launch(str, "stand-in", tasks, arguments)

    return run


def threads_of_tasks(run, tasks):
    seen = []
    run(lambda begin, end, _: seen.append((begin, end, threading.current_thread())), tasks)
    seen.sort(key=lambda call: call[0])
    assert [call[:2] for call in seen] == [(task, task + 1) for task in range(tasks)]
    return [call[2] for call in seen]


def test_the_caller_takes_a_share_and_the_other_threads_are_kept(run):
    first, *others = threads_of_tasks(run, 5)
    assert first is threading.current_thread()
    assert first not in others
    assert all(thread.is_alive() for thread in others)
    later = {thread for _ in range(300) for thread in threads_of_tasks(run, 2)[1:]}
    assert len(later) <= multiprocessing.cpu_count()


def test_a_small_job_is_one_task(pooled, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 4)
    assert [launch.task_count(work) for work in (10**6, 10**9)] == [1, 4]
    monkeypatch.setattr(launch, "_torch_parallel_for", object)
    assert launch.task_count(10**6) == 4


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_has_a_pool_that_works(run):
    threads_of_tasks(run, 8)
    child = multiprocessing.get_context("fork").Process(target=threads_of_tasks, args=(run, 2))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_an_interrupt_frees_no_tensor_under_a_running_task(run):
    may_finish, tensors = threading.Event(), [torch.zeros(1)]
    tensor = weakref.ref(tensors[0])

    def kernel(begin, *_):
        if begin == 0:
            raise KeyboardInterrupt
        may_finish.wait(60)

    with pytest.raises(KeyboardInterrupt):
        run(kernel, 2, [tensors.pop()])
    is_held = tensor() is not None
    may_finish.set()
    assert is_held


def test_results_do_not_depend_on_which_threads_run_the_tasks(monkeypatch):
    def in_order(begin, end, grain, kernel, packed):
        kernel(begin, end, packed)

    def results(parallel_for):
        monkeypatch.setattr(launch, "_torch_parallel_for", lambda: parallel_for)
        return values_and_gradients(fused_stack, x, parameters, "spline", True)

    monkeypatch.setattr("torchsphere.fused.cpu.run.task_count", lambda work: 3)
    x, parameters = problem("spline", 3, (1200,))
    torch.testing.assert_close(results(None), results(in_order), rtol=0, atol=0)
