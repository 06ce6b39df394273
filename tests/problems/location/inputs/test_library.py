import csv
import functools
import http.server
import threading

import pytest

import bfpa_ray
from bfpa_ray import InputError
from bfpa_ray.search.best_known import Benchmark, benchmarks
from bfpa_ray.search.instances import library
from bfpa_ray.search.instances.sources import load_all

TEXT = "1 2\n0 5\n1\n3\n1\n4\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A loopback OR-Library that has one made-up benchmark, and an empty cache."""
    folder = tmp_path / "served"
    folder.mkdir()
    (folder / "cap0.txt").write_text(TEXT)
    made_up = Benchmark("location", "orlib", "cap0", 12, 0, True, bfpa_ray.load(folder / "cap0.txt").fingerprint)
    monkeypatch.setattr(library, "benchmarks", lambda: (*benchmarks(), made_up))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("BFPA_ORLIB_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(library, "cache_folder", lambda: tmp_path / "cache")
        monkeypatch.delenv("BFPA_DATA", raising=False)
        yield folder / "cap0.txt"
        server.shutdown()


def test_a_download_is_cached(served):
    assert bfpa_ray.load("cap0").service_costs.tolist() == [[3, 4]]
    served.unlink()
    assert bfpa_ray.load("cap0").service_costs.tolist() == [[3, 4]]


def test_a_download_with_other_numbers_is_refused(served, tmp_path):
    served.write_text(TEXT.replace("4", "9"))
    with pytest.raises(InputError, match="other numbers"):
        bfpa_ray.load("cap0")
    assert not list(tmp_path.glob("cache/**/*.txt"))


def test_without_a_network_the_message_says_what_to_put_where(served, tmp_path, monkeypatch):
    monkeypatch.setenv("BFPA_ORLIB_URL", "http://127.0.0.1:9")
    with pytest.raises(InputError, match=f"Save .*/cap0.txt as {tmp_path}/cache/instances/cap0.txt"):
        bfpa_ray.load("cap0")


def test_the_data_folder_is_searched_by_content(served, tmp_path, monkeypatch):
    for folder, text in (("a", TEXT.replace("4", "9")), ("b/c", TEXT)):
        (tmp_path / "data" / folder).mkdir(parents=True)
        (tmp_path / "data" / folder / "cap0.txt").write_text(text)
    served.unlink()
    monkeypatch.setenv("BFPA_DATA", str(tmp_path / "data"))
    assert bfpa_ray.load("cap0").service_costs.tolist() == [[3, 4]]


def test_best_known_values_follow_the_numbers(data, tmp_path):
    text = (data / "orlib" / "cap71.txt").read_text()
    (tmp_path / "renamed.txt").write_text(text)
    (tmp_path / "cap71.txt").write_text(text.replace("7500.", "7501.", 1))
    assert bfpa_ray.load(tmp_path / "renamed.txt").goal.value == 932615.75
    assert bfpa_ray.load(tmp_path / "cap71.txt").goal is None


def test_published_solutions_have_their_published_costs(data):
    instances = load_all(data / "orlib")
    assert [instance.name for instance in instances[:5]] == ["cap71", "cap72", "cap73", "cap74", "cap101"]
    for instance in instances:
        *sites, _ = (data / "orlib" / f"{instance.name}.txt.opt").read_text().split()
        assert instance.goal.gap(instance.cost([*map(int, sites)]), maximize=False) == 0


def test_every_benchmark_with_capacities_loads_by_its_name(data):
    with_capacities = [benchmark for benchmark in benchmarks() if "capacities" in benchmark.recipe]
    for benchmark in with_capacities[::6]:
        assert bfpa_ray.load(benchmark.name).goal.value == benchmark.value


def test_every_published_instance_has_its_value(data):
    with (data / "best-known.csv").open() as file:
        rows = list(csv.DictReader(file))
    for instance, row in zip(load_all(row["name"] for row in rows), rows, strict=True):
        assert instance.service_costs.shape == (int(row["facilities"]), int(row["customers"]))
        assert instance.goal.value == float(row["value"])


def test_the_proved_class_is_a_set_of_its_own_and_the_older_set_keeps_its_members():
    sets = library.benchmark_names()
    assert [benchmark.proven for benchmark in sets["koerkel-ghosh-750c"]] == [True] * 10
    assert len(sets["koerkel-ghosh"]) == 18
