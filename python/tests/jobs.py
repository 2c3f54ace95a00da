"""Runs commands, and functions of the tests as the ranks of a job."""

import importlib
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any, Callable

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
DEADLINE = 240  # seconds; one command compiles libweft


def run(*command: object, status: int = 0, **options: Any) -> subprocess.CompletedProcess[str]:
    words = [str(word) for word in command]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(words, text=True, start_new_session=True, **pipes | options) as process:
        try:
            out, err = process.communicate(timeout=DEADLINE)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            pytest.fail(f"{words} did not end:\n{process.communicate()}")
    assert process.returncode == status, f"{words}: status {process.returncode}\n{out}\n{err}"
    return subprocess.CompletedProcess(words, status, out, err)


def launch(
    ranks: int, body: Callable[[], None], launcher: str = "weftrun", status: int = 0
) -> subprocess.CompletedProcess[str]:
    program = [sys.executable, "-X", "faulthandler", __file__, body.__module__, body.__name__]
    return run(launcher, "-n", ranks, *program, status=status)


def on_ranks(*counts: int, launcher: str = "weftrun") -> Callable[[Callable[[], None]], Any]:
    """Makes a test that runs its body on every rank of a job, for each number of ranks."""

    def decorate(body: Callable[[], None]) -> Any:
        @pytest.mark.parametrize("ranks", counts)
        def test(ranks: int) -> None:
            job = launch(ranks, body, launcher)
            assert job.stdout.count("passed") == ranks
            assert "Exception ignored" not in job.stderr

        test.body = body
        return test

    return decorate


if __name__ == "__main__":
    function = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])
    getattr(function, "body", function)()
    print("passed")
