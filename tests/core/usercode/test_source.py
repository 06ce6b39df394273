"""Cutting users' files down to what one name needs."""

import runpy

import pytest

from bfpa_ray.core.usercode.hashing import identify
from bfpa_ray.core.usercode.source import source_of_name


@pytest.mark.parametrize(
    "source",
    [
        "K = [1]\nK[0] = 2\ndef f(): return K",
        "import random\nrng = random.Random(1)\nskipped = rng.random()\nK = rng.random()\ndef f(): return K",
        "ALL = []\ndef register(g): ALL.append(g)\n@register\ndef first(): pass\ndef f(): return len(ALL)",
        "A = 1; K = 2\ndef f(): return K",
        "def g(): return 1\nB = g(); K = 2\ndef f(): return K",
        "try:\n K = 1\nexcept ImportError:\n K = 2\ndef f():\n try:\n  pass\n finally:\n  return K",
        'K = """a\n\n\x0c\nb é"""\ndef f(): return K',
    ],
)
def test_an_excerpt_has_the_same_hash_and_nothing_that_is_not_needed(tmp_path, source):
    whole = tmp_path / "whole.py"
    whole.write_text(f"# PRIVATE\nUNUSED = 'PRIVATE'\n{source}\nLOGIN = dict(word='PRIVATE')\n")
    excerpt = tmp_path / "excerpt.py"
    excerpt.write_bytes(source_of_name(whole, "f")["whole.py"])
    assert b"PRIVATE" not in excerpt.read_bytes()
    assert identify(runpy.run_path(str(excerpt))["f"]) == identify(runpy.run_path(str(whole))["f"])


def test_modules_are_followed_through_packages_and_functions(tmp_path):
    (tmp_path / "model").mkdir()
    files = {
        "mine.py": "def f():\n    from model import score\n    return score()\ndef other():\n    import logins\n",
        "logins.py": "WORD = 1\n",
        "model/__init__.py": "from .inner import score\nfrom .keys import KEY\n",
        "model/inner.py": "def score(): return 1\n",
        "model/keys.py": "KEY = 1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert list(source_of_name(tmp_path / "mine.py", "f")) == ["mine.py", "model/__init__.py", "model/inner.py"]


def test_a_name_that_is_computed_keeps_every_definition(tmp_path):
    (tmp_path / "mine.py").write_text("def f1(): pass\nf = globals()[f'f{0 + 1}']\n")
    assert b"def f1" in source_of_name(tmp_path / "mine.py", "f")["mine.py"]
