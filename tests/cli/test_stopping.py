"""A full disk and Ctrl-C end a command cleanly, and long steps show that it is alive."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import bayes_degrade as bd
from bayes_degrade import progress, tasks
from bayes_degrade.progress import counting, showing, working
from tests.cases import ROOT

ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
posix = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX limits and signals.")

WITH_LITTLE_ROOM = """
import resource, sys
from bayes_degrade.cli.app import main
for line in sys.argv[1:]:
    room, *sys.argv[1:] = line.split()
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(room), resource.RLIM_INFINITY))
    try:
        main()
    except SystemExit as stop:
        print(stop.code)
"""


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path("out").rglob("*")}


@posix
@pytest.mark.whole_product
def test_a_full_disk_gets_one_line_and_leaves_the_earlier_results(run, simulated):
    noise = [os.urandom(200).hex() for _ in range(len(simulated))]
    simulated.assign(note=noise, line="a").to_csv("wide.csv", index=False)
    failures = bd.simulate_failures(bd.TrendRenewal(mean=4), assets=20, until=10, seed=1)
    failures.to_csv("failures.csv", index=False)
    fit = "fit wide.csv --method mle --out out"
    recurrent = "recurrent failures.csv --method mle --out out"
    assert run(recurrent)[0] == run(fit)[0] == 0  # With little room, no compiled code is kept.
    before, sizes = contents(), sorted(path.stat().st_size for path in Path("out").iterdir())
    assert sizes[-1] == Path("out/fit.nc").stat().st_size
    room = (sizes[-1] + sizes[-2]) // 2
    lines = [f"{room} {fit} --horizon 3", f"{room} {fit} --by line", f"999 {fit}"]
    lines.append(f"999 {recurrent}")
    command = [sys.executable, "-c", WITH_LITTLE_ROOM, *lines]
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, check=False)
    assert (done.returncode, [s for s in done.stdout.split("\n") if s.isdigit()]) == (0, ["2"] * 4)
    said = [line for line in done.stderr.splitlines() if not line.endswith(" s)")]
    assert [line.startswith("Error: cannot write in") for line in said] == [True] * 4
    assert "in out: File too large. Make room" in said[0]
    assert contents() == before


STUCK = """
import hashlib, multiprocessing, pathlib, signal, time
from bayes_degrade import tasks
from bayes_degrade.cli.running import running
from bayes_degrade.files import staged

def deaf(_=None):
    "Compiled code that runs for many minutes, and never looks for a signal."
    print(child.pid, flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with none.
with running(), staged(pathlib.Path("out")) as scratch:
    (scratch / "report.html").write_text("half")
    child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[60])
    child.start()
    %s
"""


@posix
@pytest.mark.parametrize("work", ["deaf()", "list(tasks.on_threads(deaf, [1]))"])
def test_an_interrupt_ends_compiled_code_and_leaves_nothing(tmp_path, work):
    command, pipes = [sys.executable, "-c", STUCK % work], dict.fromkeys(["stdout", "stderr"], -1)
    with subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT, text=True, **pipes) as process:
        try:
            child = int(process.stdout.readline())
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=10)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert said.endswith("\nInterrupted. Any earlier results are unchanged.\n")
    assert list((tmp_path / "out").iterdir()) == []
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


@posix
def test_an_interruptible_call_gives_its_result_or_its_error_or_way_to_an_interrupt():
    assert tasks.interruptible(int, "11", base=2) == 3
    with pytest.raises(ValueError, match="invalid literal"):
        tasks.interruptible(int, "x")
    released, ended = threading.Event(), threading.Event()

    def deaf():
        os.kill(os.getpid(), signal.SIGINT)
        try:
            released.wait(10)
        finally:
            ended.set()

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        tasks.interruptible(deaf)
    signal.signal(signal.SIGINT, earlier)
    assert not ended.is_set()
    released.set()


def steps(seconds):
    def slow(_):
        with working("Solving [one]"):
            time.sleep(seconds)

    list(counting(tasks.on_threads(slow, [1]), "Budgets", 1))


def test_a_log_gets_a_line_for_a_long_step_only_if_progress_was_asked_for(capsys, monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.2)
    steps(0.4)
    with showing(), working("Hidden", False):
        steps(0.4)
    with working("Quick", True):
        pass
    assert capsys.readouterr().err == ""
    with working("Planning", True):
        steps(1)
    [line] = capsys.readouterr().err.splitlines()
    assert [part.partition(" (")[0] for part in line.split(": ")] == [
        "Planning",
        "Budgets",
        "Solving [one]",
    ]
    assert "0 of 1" in line


def test_nested_steps_share_one_display_in_a_terminal(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    with working("Planning", True):
        steps(0.1)
    shown = terminal.getvalue()
    assert all(task in shown for task in ("Planning", "Budgets", "Solving [one]"))
    assert (shown.count("\x1b[?25l"), shown.count("\x1b[?25h")) == (1, 1)  # The cursor.
    assert sys.stderr is terminal
