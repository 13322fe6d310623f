"""Batches on a real Dask cluster of two processes, which these tests start on loopback."""

import os
import signal
import socket
from pathlib import Path

import numpy as np
import pytest

import haarloss as hl
from haarloss._cli import executors, main

distributed = pytest.importorskip("distributed")

LEVELS = (0.99, 0.999)


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def scenarios(count):
    pds = np.linspace(0.005, 0.1, count)
    return {f"pd {pd:.4f}": hl.Portfolio(np.arange(1, 51), pd, rho=0.2) for pd in pds}


def figures(results):
    return [
        (name, result.value_at_risk.tolist(), result.expected_shortfall.tolist(), result.error)
        for name, result in results.items()
    ]


def write_book(path, pd):
    path.write_text("exposure,pd,rho\n" + "".join(f"{n},{pd},0.2\n" for n in range(1, 9)))
    return path


def test_results_equal_the_serial_ones(client, tmp_path):
    books = scenarios(12)
    books["twin"] = next(iter(books.values()))
    executor = client.get_executor(pure=False)
    results = hl.run_batch(books | {"bad": tmp_path / "no.csv"}, levels=LEVELS, executor=executor)
    assert "no.csv" in str(results.pop("bad").error)
    assert figures(results) == figures(hl.run_batch(books, levels=LEVELS))


def test_the_command_sends_books_to_workers_that_cannot_see_its_files(
    client, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # the workers stay in the folder where they started
    names = [write_book(Path(f"{n}.csv"), n / 100).name for n in range(1, 7)]
    address = client.scheduler.address
    assert main(["batch", *names, "--output", "serial.csv"]) == 0
    assert main(["batch", *names, "--output", "dask.csv", "--scheduler", address]) == 0
    assert Path("dask.csv").read_bytes() == Path("serial.csv").read_bytes()


def test_results_equal_the_serial_ones_when_a_worker_is_killed_midway(client, tmp_path):
    path, victim = write_book(tmp_path / "book.csv", 0.03), tmp_path / "victim"
    workers = set(client.run(os.getpid).values())

    class FatalOnce(os.PathLike):
        """A path that kills the first worker to open it."""

        def __fspath__(self):
            if os.getpid() in workers and not victim.exists():
                victim.write_text(str(os.getpid()))
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return str(path)

    entries = list(scenarios(20).items())
    books = dict([*entries[:10], ("fatal", FatalOnce()), *entries[10:]])
    results = hl.run_batch(books, levels=LEVELS, executor=client.get_executor(pure=False))
    client.wait_for_workers(2, timeout=120)
    assert workers - set(client.run(os.getpid).values()) == {int(victim.read_text())}
    assert figures(results) == figures(hl.run_batch(books, levels=LEVELS))


def test_a_scheduler_that_does_not_answer_leaves_the_old_results(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.3)
    book, output = write_book(tmp_path / "book.csv", 0.03), tmp_path / "out.csv"
    output.write_text("old")
    with socket.socket() as reserved:  # bound, so it is ours, but not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        status = main(["batch", str(book), "--output", str(output), "--scheduler", address])
    assert status == 1
    assert address in capsys.readouterr().err
    assert output.read_text() == "old"
