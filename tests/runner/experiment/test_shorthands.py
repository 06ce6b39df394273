"""Ranges in a grid, patterns of instances, and best.toml in Python."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from bfpa_ray.search.instances.sources import load_all

MAP = "2 1\n9 1\n9 {}\n1 3 4\n"


@given(st.integers(0, 500), st.integers(0, 500), st.integers(1, 300))
def test_a_range_has_the_values_that_one_would_type(low, length, step):
    step = min(step, length or step)
    typed = [f"{thousandths / 1000:.3f}" for thousandths in range(low, low + length + 1, step)]
    assert Grid(p=f"{low / 1000}:{(low + length) / 1000}:{step / 1000}").axes == Grid(p=typed).axes


def test_ranges_of_whole_numbers_and_multiples_mix_with_single_values():
    assert Grid(pop_size="4:12:4,50").axes["pop_size"] == [4, 8, 12, 50]
    assert Grid(step_size=["0.1n:0.3n:0.1n", 2]).axes["step_size"] == ["0.1n", "0.2n", "0.3n", 2]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"p": "0:1"}, "LOW:HIGH:STEP"),
        ({"phi": "0.01:1:log"}, "LOW:HIGH:STEP"),
        ({"p": "1:0:0.1"}, "is empty"),
        ({"p": "0:1:5"}, "longer than its range"),
        ({"p": "0:1:0"}, "above 0"),
        ({"p": "0:2:0.5"}, "p is 1.5"),
        ({"p": "0:1:1e-300"}, "more than 1,000,000 values"),
        ({"pop_size": "4:8:0.5"}, "pop_size is 4.5"),
        ({"step_size": "1:0.5n:1"}, "both multiples of n"),
    ],
)
def test_bad_ranges(values, message):
    with pytest.raises(InputError, match=message):
        Grid(**values)


def test_a_pattern_stands_for_the_plain_benchmarks_that_fit_it(data):
    assert [problem.name for problem in load_all("cap13*")] == ["cap131", "cap132", "cap133", "cap134"]
    assert [problem.name for problem in load_all("cap7[12]-sp*")] == ["cap71-split", "cap72-split"]
    with pytest.raises(InputError, match="fits no file and no benchmark"):
        load_all("cup*")


def test_a_pattern_in_a_file_stands_for_the_files_beside_that(tmp_path, bfpa):
    folder = tmp_path / "maps [new]"
    folder.mkdir()
    for number in (10, 2):
        (folder / f"map{number}.txt").write_text(MAP.format(number))
    (folder / "job.toml").write_text('instances = ["map*"]\nreplicates = 1\niterations = 1\nlocal = true')
    assert bfpa("run", "--config", folder / "job.toml", "--out", tmp_path / "out")[0] == 0
    assert set(bfpa_ray.read_results(tmp_path / "out")["instance"].to_pylist()) == {"map2", "map10"}


def test_a_toml_file_gives_settings_and_its_seed(tmp_path):
    path = tmp_path / "best.toml"
    path.write_text('instances = ["kg-a:9"]\nseed = 77\np = 0.3\niterations = 2')
    options = {"replicates": 2, "local": True}
    runs = bfpa_ray.run("euclid:9:1", path, **options)
    assert Settings(**json.loads(runs["settings"][0].as_py())) == Settings(p=0.3, iterations=2)
    assert set(runs["seed"].to_pylist()) == {77}
    runs = bfpa_ray.run("euclid:9:1", {"tuned": str(path), "plain": Settings(iterations=2)}, seed=1, **options)
    assert (runs["label"].to_pylist()[::2], set(runs["seed"].to_pylist())) == (["tuned", "plain"], {1})
    assert bfpa_ray.tune("euclid:9:1", path, trials=1, explain=False, **options).best.p == 0.3
    with pytest.raises(InputError, match=r"missing\.toml"):
        bfpa_ray.run("euclid:9:1", tmp_path / "missing.toml")
