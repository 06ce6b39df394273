"""The public API: its docstrings, its reference page, and the wording of its errors."""

import doctest
import inspect
import logging

import pytest

import bfpa_ray
from bfpa_ray import InputError
from bfpa_ray.search.algorithms.settings import PARSERS
from scripts import generate
from scripts.pages import reference

NAMES = [name for name in bfpa_ray.__all__ if name != "__version__"]
MADE_BY_THE_PACKAGE = {"Population", "RaceResult", "Random", "Report", "Solution", "StudyResult"}


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_explains_every_parameter(name):
    value = getattr(bfpa_ray, name)
    takes_none = name in MADE_BY_THE_PACKAGE or name.endswith("Error")
    documented = [
        argument
        for names, _ in reference.entries_of(reference.sections_of(value).get("Args", ""))
        for argument in names
    ]
    assert sorted(documented) == ([] if takes_none else sorted(inspect.signature(value).parameters))


@pytest.mark.parametrize("name", NAMES)
def test_the_example_in_a_docstring_gives_what_it_shows(name, tmp_path, monkeypatch, short_pilots, undrawn):
    monkeypatch.chdir(tmp_path)
    example = reference.sections_of(getattr(bfpa_ray, name))["Example"]
    test = doctest.DocTestParser().get_doctest(example, {"bfpa_ray": bfpa_ray, "__name__": "__main__"}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("path", generate.FILES, ids=lambda path: path.name)
def test_the_generated_files_are_up_to_date(path):
    assert path.read_text() == generate.FILES[path](), "run python -m scripts.generate"


def test_the_reference_page_has_every_name():
    assert sorted(name for names in reference.GROUPS.values() for name in names) == sorted(NAMES)
    assert "|  |" not in reference.page()


def test_editors_can_complete_every_setting():
    assert [*inspect.signature(bfpa_ray.Settings).parameters] == [*PARSERS, "others"]


def test_errors_and_warnings_name_arguments_in_python_and_flags_in_a_command(bfpa, caplog):
    with pytest.raises(InputError, match=r'^`capacity` is not used without capacities="split" or single'):
        bfpa_ray.solve("euclid:5:1", capacity=3)
    assert "--capacity is not used without --capacities split" in bfpa("solve", "euclid:5:1", "--capacity", 3)[2]
    with caplog.at_level(logging.WARNING):
        bfpa_ray.load("euclid:5:1", cover=0.5, n_open=1)
    said = " ".join(caplog.messages)  # Not the formatted text, to which Ray adds a "--" once it has started.
    assert ("cover=" in said, "--" in said) == (True, False)
