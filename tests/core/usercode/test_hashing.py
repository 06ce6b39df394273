import ctypes
import importlib
import itertools
import os
import re
import subprocess
import sys

import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, InputError, Settings
from tests.released.cases import fingerprint

SHORT = {"settings": Settings(iterations=10, step_size=1), "replicates": 1, "local": True}


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return x[0] + 1",
        "k = 1\ndef f(x): return k",
        "def g(): return 1\ndef f(x): return g()",
        "def f(x, k=1): return k",
        "k = {'a': [1]}\ndef f(x): return sum(k['a'][0] for _ in x)",
        "f = functools.partial(lambda k, x: k, 1)",
        "@functools.cache\ndef g(): return 1\ndef f(x): return g()",
        "@numba.njit\ndef g(): return 1\nf = numba.njit(lambda x: g())",
        "class F:\n def __call__(self, x): return 1\nf = F()",
        "class F:\n def __init__(self): self.k = 1\n def go(self, x): return self.k\nf = F().go",
        "class F:\n _k = 1\n def __call__(self, x): return self._k\nf = F()",
        "class F:\n @staticmethod\n def g(): return 1\ndef f(x): return F.g()",
        "class F:\n def __init__(s, func, k): s.func, s.k = func, k\n def __call__(s, x): return s.k\n"
        "f = F(lambda: 0, 1)",
        "class F:\n def __init__(s, func): s.func = func\n def __call__(s, x): return 1\nf = F(lambda: 0)",
        "def g(x, k): return k\nf = functools.update_wrapper(functools.partial(g, k=1), g)",
        "import argparse\na = argparse.Namespace(func=lambda: 0, k=1)\ndef f(x): return a.k",
        "def f(x): return f.k\nf.k = 1",
        "def f(x): return getattr(f, 'k')\nf.k = 1",
        "def g(): pass\ng.k = 1\ndef h(other): return other.k\ndef f(x): return h(g)",
        "@functools.cache\ndef g(): pass\ng.k = 1\ndef f(x): return g.k",
        "f = functools.wraps(np.sum)(lambda x: np.sum(x) + 1)",
        "f = functools.wraps(len)(lambda x: 1)",
        "import typing\n__name__ = 'mine'\nclass F(typing.NamedTuple):\n def __call__(s, x): return 1\nf = F()",
        "class D(dict):\n def get_k(s): return 1\nd = D()\ndef f(x): return d.get_k()",
        "class L(list): pass\nk = L()\nk.weight = 1\ndef f(x): return k.weight",
        "import collections\nk = collections.defaultdict(lambda: 1)\ndef f(x): return k[0]",
    ],
)
def test_whatever_the_objective_refers_to_is_part_of_its_identity(source):
    assert fingerprint(source) == fingerprint("\n\n# moved down\n" + source) != fingerprint(source.replace("1", "2"))


def test_the_identity_is_the_same_in_every_process():
    script = "import bfpa_ray; k = {'a', 'b', 'c'}; print(bfpa_ray.BinaryProblem(3, lambda x: len(k)).fingerprint)"
    command = [sys.executable, "-c", script]
    first, second = (subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12")
    assert first == second


def test_an_objective_that_cannot_be_hashed_needs_a_version():
    endless = (number for number in itertools.count())
    with pytest.raises(InputError, match="version"):
        BinaryProblem(3, lambda bits: next(endless))
    assert len({BinaryProblem(3, lambda bits: next(endless), version=version).fingerprint for version in "12"}) == 2


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "mine"]:
            del sys.modules[name]

    def write(path, source):
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(source)
        forget()
        importlib.invalidate_caches()

    yield write
    forget()


@pytest.mark.parametrize(
    "source",
    [
        "def f(x):\n import mine.model\n return mine.model.score()",
        "def f(x):\n from mine import model\n return model.score()",
        "def f(x):\n from mine.model import score as other\n return other()",
        "def f(x):\n import mine.model as other\n return other.score()",
        "import mine.model\ndef f(x): return mine.model.score()",
        "from mine import model\ndef f(x, m=model): return m.score()",
        "from mine import model\ndef g(m): return m.score()\ndef f(x): return g(model)",
        "from mine import relative as f",
    ],
)
def test_the_users_modules_count_however_they_are_reached(write_module, source):
    write_module("mine/__init__.py", "def relative(x):\n from . import model\n return model.score()")
    hashes = []
    for value, unrelated in ((1, 0), (1, 5), (2, 5)):
        write_module("mine/model.py", f"K = {value}\ndef score(): return K\ndef unrelated(): return {unrelated}")
        hashes.append(fingerprint(source))
    assert hashes[0] == hashes[1] != hashes[2]


def test_an_installed_package_on_pythonpath_is_known_by_its_name(tmp_path):
    for name in ("theirs", "mine"):
        (tmp_path / name).mkdir()
    (tmp_path / "theirs-1.0.dist-info").mkdir()
    (tmp_path / "theirs-1.0.dist-info" / "RECORD").write_text("theirs/__init__.py,,\n")
    script = (
        "import bfpa_ray, mine, theirs; print(bfpa_ray.BinaryProblem(3, lambda x: mine.f() + theirs.f()).fingerprint)"
    )
    hashes = []
    for mine, theirs in ((1, 1), (1, 2), (2, 2)):
        for name, value in (("mine", mine), ("theirs", theirs)):
            (tmp_path / name / "__init__.py").write_text(f"def f(): return {value}")
        command = [sys.executable, "-B", "-c", script]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        hashes.append(subprocess.check_output(command, env=environment))
    assert hashes[0] == hashes[1] != hashes[2]


@pytest.mark.parametrize(
    ("body", "doubt"),
    [
        ("len(open(__file__).read())", "open()"),
        ("len(pathlib.Path(__file__).read_text())", "pathlib"),
        ("len(os.environ.get('PENALTY', ''))", "os"),
        ("np.fromfile(__file__, np.uint8, 1)[0]", "numpy.fromfile"),
        ("importlib.import_module('math').pi", "importlib"),
        ("1 if len(x) else scipy.sparse.load_npz('a.npz')", "scipy.load_npz"),
        ("1 if len(x) else bfpa_ray.load('a.txt')", "bfpa_ray.load"),
        ("np.sum(x) + math.pi", None),
    ],
)
@pytest.mark.parametrize("version", [None, "1"])
def test_runs_are_not_reused_where_the_hash_cannot_be_sure(tmp_path, body, doubt, version):
    def run():
        return bfpa_ray.run(BinaryProblem(3, namespace["f"], version=version), out=tmp_path, **SHORT)

    namespace = {"__file__": __file__}
    imports = "import bfpa_ray, importlib, math, os, pathlib, scipy.sparse, numpy as np"
    exec(f"{imports}\ndef f(x): return {body}", namespace)
    first = run()
    if doubt and not version:
        with pytest.raises(InputError, match=re.escape(f"uses {doubt}")):
            run()
    else:
        assert run().equals(first)


def test_an_attribute_that_the_objective_changes_and_uses_is_a_doubt():
    def objective(bits):
        objective.offset += 1
        return bits.sum() + objective.offset

    objective.offset = 0
    assert BinaryProblem(3, objective).code.doubts == ["the attribute offset, which it changes"]


def test_a_counter_on_the_objective_does_not_make_it_another(tmp_path):
    def objective(bits):
        objective.calls += 1
        return bits.sum()

    objective.calls = 0
    for _ in range(2):
        bfpa_ray.run(BinaryProblem(3, objective), out=tmp_path, **SHORT)
    assert objective.calls == 33


def test_an_objective_that_holds_a_pointer_needs_a_version():
    pointer = ctypes.pointer(ctypes.c_int())
    with pytest.raises(InputError, match="Give version"):
        BinaryProblem(3, lambda bits: pointer[0])
