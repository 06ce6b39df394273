"""Object storage that refuses, delays and falls silent, behind a proxy on loopback."""

import itertools
import json
import math
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import bfpa_ray
from bfpa_ray import RunError, Settings
from bfpa_ray.core import buckets, retrying
from bfpa_ray.core.files import storage_path
from bfpa_ray.core.outbox import Outbox
from bfpa_ray.runner.results import locks
from bfpa_ray.runner.results.pending import read_pieces
from bfpa_ray.runner.results.status import read_status
from bfpa_ray.runner.results.store import open_store
from bfpa_ray.runner.runtime.signals import Signals
from tests.buckets import FAULTS, Stumbler, downloaded, self_signed
from tests.support import assert_same_results, finish, free_port, wait_for

# Its length in seconds does not depend on the machine, and it takes little of the processor. It notes each solution.
SLOW_PROBLEM = """
import os, time, bfpa_ray

def objective(bits):
    if "TALLY" in os.environ:
        time.sleep(0 if os.path.exists(os.environ["TALLY"] + ".hurry") else 0.02)
        with open(os.environ["TALLY"], "a") as tally:
            tally.write(".")
    return float(bits @ range(8))

problem = bfpa_ray.BinaryProblem(8, objective, name="slow", version="1", cache=False)
"""
EVALUATIONS_A_RUN = 10

# The product's limits in seconds, all shortened alike. Curl takes no timeout below a second, which sets the factor.
SPEED_UP = 5
SHORT_LIMITS = [
    (module, name, getattr(module, name) / SPEED_UP)
    for module, name in [
        (buckets, "_REQUEST_TIMEOUT_SECONDS"),
        (locks, "LEASE_SECONDS"),
        (retrying, "PATIENCE_SECONDS"),
        (retrying, "_FIRST_PAUSE_SECONDS"),
        (retrying, "_LONGEST_PAUSE_SECONDS"),
        (retrying, "_SECONDS_UNTIL_WARNING"),
    ]
]


@pytest.fixture
def proxy(server, monkeypatch):
    with Stumbler(os.environ["AWS_ENDPOINT_URL"]) as stumbler:
        monkeypatch.setenv("AWS_ENDPOINT_URL", stumbler.url)
        yield stumbler
        stumbler.is_silent_to = lambda client: False
        stumbler.shutdown()


@pytest.fixture
def sweep(tmp_path):
    """Make the command of a sweep, whose runs take a fifth of a second if it is given a tally."""
    (tmp_path / "slow.py").write_text(SLOW_PROBLEM)
    flags = "--pop-size 2 --iterations 4 --step-size 1 --local --replicates"
    return lambda runs: ["run", f"{tmp_path}/slow.py:problem", *flags.split(), runs, "--out"]


@pytest.fixture
def tally(tmp_path):
    """The file to which a driver adds a byte for each solution that it scores."""
    return tmp_path / "tally"


@pytest.fixture
def start_driver(proxy, sweep, out, tally, monkeypatch):
    """Shorten the limits, here and in each driver that this starts. It returns once the driver has published a part."""
    script = ["from bfpa_ray.cli.main import main"]
    for module, name, seconds in SHORT_LIMITS:
        monkeypatch.setattr(module, name, seconds)
        script.append(f"import {module.__name__}; {module.__name__}.{name} = {seconds}")
    script.append("main()")
    drivers = []

    def start(runs, client="driver"):
        driver = subprocess.Popen(
            [sys.executable, "-c", "\n".join(script), *map(str, sweep(runs)), out],
            env=os.environ | {"AWS_ACCESS_KEY_ID": client, "TALLY": str(tally)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        drivers.append(driver)
        wait_for(lambda: any("/runs/part-" in path for _, path in proxy.changes), driver)
        return driver

    yield start
    for driver in drivers:
        driver.kill()
        driver.wait()


def small_run(out):
    return bfpa_ray.run("kg-a:9", Settings(iterations=5), replicates=3, out=out, local=True)


@pytest.mark.slow
def test_a_sweep_and_its_readers_outlast_faults_and_a_silence_longer_than_the_lease(
    server, proxy, start_driver, sweep, out, tally, tmp_path, bfpa
):
    proxy.faults = 0.1
    total = 1000
    driver = start_driver(total)
    folder = storage_path(out)
    reads = []

    def read_on(count):
        seen = 0
        for number in range(count):
            if number % 5:
                assert read_status(folder).total == total
            else:
                runs = bfpa_ray.read_results(out, columns=["run_id"])["run_id"]
                assert seen <= len(runs) == len(runs.unique())
                seen = len(runs)
            reads.append(number)
        return driver.poll() is None

    with ThreadPoolExecutor(10) as readers:
        were_live = readers.map(read_on, [10] * 10)
        wait_for(lambda: len(reads) >= 30, driver)
        proxy.is_silent_to = lambda client: True
        try:
            time.sleep(locks.LEASE_SECONDS)  # The longest limit but for patience. By now the driver's lease has lapsed.
            scored = tally.stat().st_size
            attempts = proxy.unanswered.count("driver")
            wait_for(lambda: tally.stat().st_size > scored + 100, driver, seconds=30)  # It goes on working.
            wait_for(lambda: proxy.unanswered.count("driver") > attempts + 1, driver, seconds=30)  # And asking.
            assert len(reads) < 100, "no reader met the silence"
        finally:
            proxy.is_silent_to = lambda client: False
        assert all(were_live)
    tally.with_suffix(".hurry").touch()
    errors = finish(driver)[1]
    assert "s3://bucket is not answering" in errors and "is answering again" in errors
    assert set(FAULTS) <= set(proxy.injected)
    assert tally.stat().st_size < (total + 1) * EVALUATIONS_A_RUN, "runs were done again"
    assert bfpa(*sweep(total), tmp_path / "whole")[0] == 0
    assert_same_results(downloaded(server, out, tmp_path / "copy"), tmp_path / "whole")


@pytest.mark.slow
def test_a_driver_that_was_cut_off_writes_nothing_once_another_has(
    server, proxy, start_driver, sweep, out, tmp_path, bfpa, monkeypatch
):
    first = start_driver(300, client="first")
    proxy.is_silent_to = lambda client: client == "first"
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "second")
    assert bfpa(*sweep(300), out)[0] == 0  # It has come and gone before the first is back.
    proxy.is_silent_to = lambda client: False
    assert "another driver took it over" in finish(first, 1)[1]
    writers = [client for client, path in proxy.changes if "/.lock" not in path and not path.endswith("/")]
    assert [client for client, _ in itertools.groupby(writers)] == ["first", "second"]
    assert bfpa(*sweep(300), tmp_path / "whole")[0] == 0
    assert_same_results(downloaded(server, out, tmp_path / "copy"), tmp_path / "whole")


@pytest.mark.slow
def test_a_second_interrupt_gives_up_on_a_silent_bucket_and_says_so(proxy, start_driver):
    driver = start_driver(9000)
    proxy.is_silent_to = lambda client: True
    assert any("is not answering" in line for line in driver.stderr)
    driver.send_signal(signal.SIGINT)
    assert any("Press Ctrl-C again" in line for line in driver.stderr)
    attempts = len(proxy.unanswered)
    wait_for(lambda: len(proxy.unanswered) > attempts + 1, driver)  # After one interrupt, it keeps trying.
    driver.send_signal(signal.SIGINT)
    assert "The last results were not stored" in finish(driver, 130)[1]


def test_a_second_interrupt_gives_up_wherever_it_lands(monkeypatch, caplog):
    monkeypatch.setattr(retrying, "_SECONDS_UNTIL_WARNING", 0)
    monkeypatch.setattr(retrying, "PATIENCE_SECONDS", 3)
    retry = retrying.Retrier("bucket")
    outbox = Outbox(retry, lambda: None)

    def change():
        raise TimeoutError

    outbox.add(change)
    wait_for(lambda: retry.is_in_trouble)
    with pytest.raises(KeyboardInterrupt), Signals():
        for _ in range(2):
            signal.raise_signal(signal.SIGINT)
    outbox.close()  # Had it gone on to the end of its patience, it would raise.
    assert "The last results were not stored" in caplog.text


def test_a_renewal_that_lands_after_another_driver_has_left_does_not_win_the_lease_back(out, monkeypatch):
    """Nor does it help that the monotonic clock stood still meanwhile, as it does on a laptop that sleeps."""
    monkeypatch.setattr(locks, "_RENEWALS", 0.01)
    folder = storage_path(out)
    with locks.hold(folder) as check:
        (lease,) = folder.glob(".lock-*")
        lease.unlink()
        with locks.hold(folder):
            pass
        lease.write_bytes(b"{}")
        check()
        wall = time.time
        monkeypatch.setattr(time, "time", lambda: wall() + locks.LEASE_SECONDS)
        with pytest.raises(RunError, match="another driver took it over"):
            check()


def test_a_file_that_is_replaced_or_deleted_between_two_requests(server, proxy, out):
    folder = storage_path(out)
    status = folder / "status.json"
    piece = folder / "pending" / "00000-00000.arrow"
    status.write_bytes(b"{}")
    piece.write_bytes(b"x")

    changed = []

    def meddle(method, path):
        if method == "GET" and path.endswith(".json") and not changed:
            changed.append(path)
            with server.open_output_stream(status.key) as stream:
                stream.write(b'{"much": "longer"}')
        if method == "GET" and path.endswith(".arrow"):
            server.delete_file(piece.key)

    proxy.before = meddle
    assert json.loads(status.read_bytes()) == {"much": "longer"}
    assert read_pieces([piece]) == []


@pytest.mark.slow
def test_when_patience_ends_no_healthy_file_is_blamed_and_the_command_resumes(proxy, out, monkeypatch):
    monkeypatch.setattr(retrying, "PATIENCE_SECONDS", 0.0)
    proxy.is_busy = lambda method, path: method == "PUT" and "/runs/part-" in path
    with pytest.raises(RunError, match=r"cannot be written to.*What is stored is intact"):
        small_run(out)
    proxy.is_busy = lambda method, path: False
    assert len(small_run(out)) == 3
    proxy.is_busy = lambda method, path: "/runs/part-" in path
    with pytest.raises(RunError, match="no sign of damage") as raised:
        bfpa_ray.read_results(out)
    assert "Move" not in str(raised.value)


@pytest.mark.slow
def test_a_wrong_address_is_not_waited_for_but_a_server_that_restarts_is(server, out, monkeypatch, bfpa, caplog):
    upstream = os.environ["AWS_ENDPOINT_URL"]
    port = free_port()
    monkeypatch.setattr(retrying, "PATIENCE_SECONDS", math.inf)
    monkeypatch.setattr(retrying, "_SECONDS_UNTIL_WARNING", 0)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    assert "cannot be written to" in bfpa("run", "kg-a:9", "--local", "--out", out)[2]
    proxy = Stumbler(upstream, port)
    with open_store(storage_path(out), {}) as store:
        assert (store.folder / "bfpa.json").exists()
        proxy.shutdown()
        proxy.server_close()
        (store.folder / "meanwhile").write_bytes(b"kept")
        wait_for(lambda: "is not answering" in caplog.text, seconds=30)
        proxy = Stumbler(upstream, port)
    assert (store.folder / "meanwhile").read_bytes() == b"kept"
    proxy.shutdown()


@pytest.mark.parametrize("refused", ["uploads", "partNumber=2"])
def test_a_large_object_stays_until_the_new_one_is_whole(proxy, out, monkeypatch, refused):
    monkeypatch.setattr(retrying, "PATIENCE_SECONDS", 0.0)
    journal = storage_path(out) / "study.journal"
    journal.write_bytes(b"old")
    content = bytes(11 * 1024**2)
    proxy.is_busy = lambda method, path: refused in path.partition("journal")[2]
    with pytest.raises(retrying.StorageError):
        journal.write_bytes(content)
    assert journal.read_bytes() == b"old"
    proxy.is_busy = lambda method, path: False
    journal.write_bytes(content)
    assert journal.read_bytes() == content


@pytest.mark.parametrize(
    ("scheme", "has_tls", "cure"),
    [("https", False, "takes http:// or https://"), ("http", True, "takes http://"), ("https", True, "SSL_CERT_FILE")],
)
def test_a_mistake_with_tls_is_named_and_not_waited_for(proxy, out, tmp_path, monkeypatch, bfpa, scheme, has_tls, cure):
    monkeypatch.setattr(retrying, "PATIENCE_SECONDS", 30)
    monkeypatch.setattr(retrying, "_SECONDS_UNTIL_MISTAKE", 0)
    with Stumbler(proxy.url, tls=self_signed(tmp_path) if has_tls else None) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"{scheme}://127.0.0.1:{server.server_port}")
        status, _, errors = bfpa("run", "kg-a:9", "--local", "--out", out)
        server.shutdown()
    assert status == 2
    assert cure in errors
