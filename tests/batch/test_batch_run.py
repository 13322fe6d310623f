"""`run_batch` in this process and on the standard library's executors."""

import multiprocessing
import pickle
import threading
import weakref
from collections.abc import Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import haarloss as hl

LEVELS = (0.99, 0.999)


def scenario(pd):
    return hl.Portfolio(np.arange(1, 21), pd, rho=0.2)


class Scenarios(Mapping):
    """Books built when they are looked up."""

    def __init__(self, pds, on_lookup=lambda: None):
        self.pds, self.on_lookup = pds, on_lookup

    def __len__(self):
        return len(self.pds)

    def __iter__(self):
        return iter(self.pds)

    def __getitem__(self, pd):
        self.on_lookup()
        return scenario(pd)


@pytest.fixture(params=["serial", "threads", "processes"])
def executor(request):
    if request.param == "serial":
        yield None
    elif request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    else:
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool


def test_good_books_equal_single_runs_and_bad_ones_carry_their_error(executor, tmp_path):
    (tmp_path / "good.csv").write_text("exposure,pd\n3,0.1\n5,0.02\n")
    (tmp_path / "bad.csv").write_text("exposure,pd\n3,0.1\n-5,0.02\n")
    good = {"z": scenario(0.05), ("a", 1): scenario(0.01)}
    books = {
        "bad": tmp_path / "bad.csv",
        **good,
        "missing": str(tmp_path / "missing.csv"),
        "file": tmp_path / "good.csv",
        "number": 7,
    }
    results = hl.run_batch(books, levels=LEVELS, executor=executor, rho=0.3, dof=9, tol=1e-3)
    assert list(results) == list(books)
    for name, book in (good | {"file": hl.read_portfolio(books["file"], rho=0.3)}).items():
        loss = hl.loss_distribution(book, dof=9, tol=1e-3)
        assert (results[name].error, results[name].warning) == (None, None)
        assert results[name].value_at_risk.tolist() == loss.value_at_risk(LEVELS).tolist()
        assert results[name].expected_shortfall.tolist() == loss.expected_shortfall(LEVELS).tolist()
    assert isinstance(results["bad"].error, hl.PortfolioError)
    assert "missing.csv" in str(results["missing"].error)
    assert isinstance(results["number"].error, TypeError)
    assert np.isnan(results["bad"].value_at_risk).tolist() == [True, True]


def test_a_book_that_cannot_be_built_fails_alone():
    with ThreadPoolExecutor(2) as pool:
        results = hl.run_batch(Scenarios([0.1, 1.5, 0.2]), executor=pool)
    assert [type(result.error) for result in results.values()] == [
        type(None),
        hl.PortfolioError,
        type(None),
    ]


def test_a_failure_does_not_keep_its_book_alive():
    watched = []

    class Failing(Scenarios):
        def __getitem__(self, pd):
            rows = np.ones(3)
            watched.append(weakref.ref(rows))
            return hl.Portfolio(rows, pd, rho=0.2)

    results = hl.run_batch(Failing([1.5]))
    assert results[1.5].error is not None
    assert watched[0]() is None


def test_books_in_flight_are_bounded():
    submitted, done, most = [], [], []

    class Counting(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            submitted.append(super().submit(function, *arguments))
            submitted[-1].add_done_callback(done.append)
            return submitted[-1]

    books = Scenarios(np.linspace(0.01, 0.1, 40), lambda: most.append(len(submitted) - len(done)))
    with Counting(2) as pool:
        assert len(hl.run_batch(books, executor=pool)) == 40
    assert max(most) < 4


def test_an_interrupt_cancels_what_waits():
    gate, futures = threading.Event(), []

    class Held(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            if len(futures) == 1:
                raise KeyboardInterrupt
            futures.append(super().submit(function, *arguments))
            return futures[-1]

    with Held(1) as pool:
        ThreadPoolExecutor.submit(pool, gate.wait)
        try:
            with pytest.raises(KeyboardInterrupt):
                hl.run_batch(Scenarios([0.1, 0.2]), executor=pool)
        finally:
            gate.set()
    assert futures[0].cancelled()


def test_an_executor_that_gives_out_costs_only_the_later_books():
    class GivesOut(Executor):
        calls = 0

        def submit(self, function, *arguments):
            self.calls += 1
            future = Future()
            if self.calls == 1:
                future.set_result(function(*arguments))
            elif self.calls == 2:
                future.set_exception(OSError("lost"))
            elif self.calls == 3:
                future.cancel()
            else:
                raise RuntimeError("shut down")
            return future

    results = hl.run_batch(Scenarios([0.1, 0.2, 0.3, 0.4]), executor=GivesOut())
    errors = [str(result.error) for result in results.values()]
    assert errors == ["None", "lost", "the executor cancelled this book", "shut down"]


def test_a_missed_tolerance_is_carried_and_warned_of_once(monkeypatch):
    monkeypatch.setattr(hl.LossDistribution, "_level_warning", lambda *_: "off by 1%")
    with ThreadPoolExecutor(2) as pool, pytest.warns(hl.AccuracyWarning, match="2 of 2") as caught:
        results = hl.run_batch(Scenarios([0.1, 0.2]), executor=pool)
    assert [warning.filename for warning in caught] == [__file__]
    assert (results[0.2].warning, results[0.2].error) == ("off by 1%", None)


def test_a_row_left_out_by_the_reader_is_carried_and_warned_of(tmp_path):
    (tmp_path / "t.csv").write_text("id,exposure,pd\nA,10,0.1\nB,20,0.1\nTotal,30,\n")
    with pytest.warns(UserWarning, match="line 4"):
        results = hl.run_batch({"t": tmp_path / "t.csv"}, rho=0.2)
    assert "line 4" in results["t"].warning


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"decimal": ";"}, ValueError, "decimal"),
        ({"tolerance": 1e-3}, TypeError, "no option 'tolerance'"),
        ({"tol": -1}, ValueError, "tol"),
        ({"levels": [99.9]}, ValueError, "level"),
        ({"levels": []}, ValueError, "level"),
        ({"executor": 4}, TypeError, "executor"),
        ({"lgd": 0.45}, TypeError, "lgd would be ignored"),
    ],
)
def test_a_bad_option_raises_at_once(options, error, message):
    with pytest.raises(error, match=message):
        hl.run_batch({"a": scenario(0.1)}, **options)


def test_books_need_names_but_there_may_be_none():
    with pytest.raises(TypeError, match="map names"):
        hl.run_batch([scenario(0.1)])
    assert hl.run_batch({}, progress=True) == {}


def test_results_pickle_and_are_read_only():
    result = hl.run_batch({"a": scenario(0.1)}, levels=0.99)["a"]
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    with pytest.raises(ValueError, match="read-only"):
        copy.value_at_risk[0] = 0
    with pytest.raises(AttributeError):
        copy.error = None


def test_progress_goes_to_stderr_only_when_asked_for(capsys):
    hl.run_batch(Scenarios([0.1, 0.2]))
    assert capsys.readouterr() == ("", "")
    hl.run_batch(Scenarios([0.1, 0.2]), progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "2/2 books" in err
