import bz2
import gzip
import lzma

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import InputError, Instance, Knapsack
from bfpa_ray.core.reading import tokens

ORLIB = "2 3\n capacity 10.\n capacity 0\n5 1 4\n5 2\n 5\n7 3 6.5\n"
UFLLIB = "FILE: another name\n2 3 0\n1 10 1 2 3\n2 0 4 5 6.5\n"
SPELLINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs, no last newline": lambda text: text.replace(" ", "\t").strip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bz2": lambda text: bz2.compress(text.encode("utf-16")),
    "xz": lambda text: lzma.compress(text.encode()),
}


def load(tmp_path, content, name="given.txt"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return bfpa_ray.load(tmp_path / name)


@pytest.mark.parametrize("text", [ORLIB, UFLLIB, UFLLIB.partition("\n")[2]])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_format_and_spelling_gives_the_same_numbers(tmp_path, text, spelling):
    instance = load(tmp_path, SPELLINGS[spelling](text))
    assert instance.fixed_costs.tolist() == [10, 0]
    assert instance.service_costs.tolist() == [[1, 2, 3], [4, 5, 6.5]]


@pytest.mark.parametrize(("file", "name"), [("cap1.txt.gz", "cap1"), ("B1.10", "B1.10"), ("500-10", "500-10")])
def test_names(tmp_path, file, name):
    assert load(tmp_path, ORLIB, file).name == name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (ORLIB[:-5], "line 7: the file ends within the costs of customer 3"),
        (ORLIB + "9\n", "line 8: extra data"),
        (ORLIB.replace("6.5", "NaN"), 'line 7: "NaN"'),
        (ORLIB.replace("6.5", "6,5"), 'line 7: "6,5"'),
        (ORLIB.replace("5 2", "5 -2"), 'line 5: "-2"'),
        ("1000000000 1000000000\n1 2\n", "line 1: 1,000,000,000 sites .* past the limit"),
        ("2 1000000000\n1 2\n1 2\n1 2 3\n", "line 1: .* past the limit"),
        ("2.5 3\n", "line 1: .* whole numbers"),
        ("0 3\n", "at least one site"),
        ("2 50\n99 7\n99 7\n", "ends within the costs of customer 1"),
        (UFLLIB.replace("2 3\n2", "2\n2"), "line 4: site 2 should start here"),
        (gzip.compress(ORLIB.encode(), mtime=0)[:-12], "cannot be read"),
        (gzip.compress(b"2 3" + b" " * 30_000_000, mtime=0), "past the limit"),
        (bytes(range(256)), "line 1"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_files_are_refused_with_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=f"given.txt.*{message}"):
        load(tmp_path, content)


def test_numbers_and_lines_survive_the_edges_of_blocks(tmp_path, monkeypatch, bfpa):
    monkeypatch.setattr(tokens, "BLOCK_BYTES", 101)
    text = bfpa("generate", "euclid:30x20:5")[1].replace("\n", "\r\n")
    assert load(tmp_path, text.encode("utf-16")).fingerprint == bfpa_ray.load("euclid:30x20:5").fingerprint
    with pytest.raises(InputError, match="line 27:"):
        load(tmp_path, text.replace("\n25 3000", "\n25 x"))


def test_knapsack_files(tmp_path):
    for ending in ("", "1 0 1\n"):
        problem = load(tmp_path, "3 10\n5 4\n6 7.5\n2 3\n" + ending)
        assert isinstance(problem, Knapsack)
        assert (problem.profits.tolist(), problem.weights.tolist(), problem.capacity) == ([5, 6, 2], [4, 7.5, 3], 10)
    (tmp_path / "heavy").write_text("2 5\n1 9\n1 2\n")
    assert bfpa_ray.load(f"knapsack:{tmp_path / 'heavy'}").weights.tolist() == [9, 2]


def test_a_knapsack_whose_columns_may_be_in_either_order_needs_its_format(tmp_path):
    path = tmp_path / "three.kp"
    for text in ("3\n50\n\n12 40\n31 9\n7 33\n", "3 35\n12 40\n31 9\n7 33\n"):
        path.write_text(text)
        with pytest.raises(InputError, match='format="profit-weight" or format="weight-profit"'):
            bfpa_ray.load(path)
        assert bfpa_ray.load(path, format="weight-profit").weights.tolist() == [12, 31, 7]
        assert bfpa_ray.load(path, format="profit-weight").weights.tolist() == [40, 9, 33]
    path.write_text("3\n50\n12 40\n31 9\n7 33\n")
    with pytest.raises(InputError, match="either column may be the weight"):
        bfpa_ray.load(f"knapsack:{path}")


@pytest.mark.parametrize(
    ("fixed", "service", "message"),
    [
        ([1, 2], [[1, 2]], "2 entries, but service_costs has 1 rows"),
        ([1], [[1, np.nan]], r"service_costs\[0, 1\] is nan"),
        ([-1], [[1]], r"fixed_costs\[0\] is -1"),
        ([1], [1], "2 dimension"),
        ([1], [["a"]], "not an array of numbers"),
        ([1, np.inf], [[1, np.inf], [1, 1]], 'no site can serve customer "1"'),
    ],
)
def test_bad_arrays(fixed, service, message):
    with pytest.raises(InputError, match=message):
        bfpa_ray.load(Instance(fixed, service))


def test_generated_instances_are_of_their_kind_and_never_change():
    symmetric = bfpa_ray.load("kg-sym-c:40:3")
    assert (symmetric.service_costs == symmetric.service_costs.T).all()
    assert 1000 <= symmetric.service_costs.min() < symmetric.service_costs.max() <= 2000
    assert 10_000 <= symmetric.fixed_costs.min() < symmetric.fixed_costs.max() <= 20_000
    plane = bfpa_ray.load("euclid:4x6:1")
    distances = np.linalg.norm(plane.geography.sites[:, None] - plane.geography.customers, axis=2)
    assert plane.service_costs.tolist() == distances.round().tolist()
    assert plane.fingerprint != bfpa_ray.load("euclid:4x6:2").fingerprint
