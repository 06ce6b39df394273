"""Which files of a folder `submit --upload` sends."""

import logging

import pytest

from bfpa_ray.errors import InputError
from bfpa_ray.runner.runtime.jobs.upload import choose_upload


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)


def sent(folder, *arguments):
    with choose_upload(folder, ["run", *arguments]).staged() as stage:
        return {str(path.relative_to(stage)) for path in stage.rglob("*") if path.is_file()}


def test_hidden_ignored_and_generated_files_stay_here(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    private = [".env", ".aws/credentials", "a.key", "deep/b.key", "deep/notes", "old/c.txt", "listed.txt"]
    generated = ["env/pyvenv.cfg", "env/bin/python", "__pycache__/mine.pyc"]
    public = ["mine.txt", "notes", "deep/public.key"]
    write(tmp_path, dict.fromkeys(private + generated + public, ""))
    rules = {".gitignore": "\ufeff*.key\r\nold/\r\n", "deep/.gitignore": "notes\n!public.key", ".rayignore": "listed.*"}
    write(tmp_path, rules)
    assert sent(tmp_path) == set(public)
    assert "a.key, deep/b.key, deep/notes, old. To send" in caplog.text


def test_the_repository_around_the_folder_counts_unless_it_ignores_the_folder_itself(tmp_path):
    write(tmp_path, {".git/info/exclude": "*.pem", ".gitignore": "data/\n*.key"})
    write(tmp_path / "data", dict.fromkeys(["a.key", "b.pem", "mine.txt"], ""))
    assert sent(tmp_path / "data") == {"mine.txt"}


def test_a_rayignore_brings_back_what_git_ignores_but_nothing_hidden(tmp_path):
    write(tmp_path, {".gitignore": "data/", ".rayignore": "!data/", "data/mine.txt": "", "data/.env": ""})
    assert sent(tmp_path) == {"data/mine.txt"}


def test_files_that_the_command_names_are_sent_unless_a_rayignore_lists_them(tmp_path):
    config = 'instances = ["../data/a.txt", {costs = "b.xlsx#Costs"}]\nout = "results"'
    named = {"jobs/job.toml": config, "data/a.txt": "", "jobs/b.xlsx": "", "mine.py": "", "c.csv": ""}
    others = dict.fromkeys(["data/other.txt", "jobs/results/report.html", "paper/draft.tex", "listed.txt"], "")
    write(tmp_path, named | others | {".gitignore": "*", ".rayignore": "listed.txt"})
    arguments = [
        "paper",
        "listed.txt",
        "--config",
        "jobs/job.toml",
        "--algorithm",
        "bfpa,mine.py:Mine",
        "--costs=c.csv",
    ]
    assert sent(tmp_path, *arguments) == set(named)


def test_a_folder_of_instances_is_not_sent_in_part(tmp_path):
    write(tmp_path, {".gitignore": "large*", "set/small.txt": "", "set/large.txt": ""})
    with pytest.raises(InputError, match=r"large\.txt: is in a folder that the command names.*!NAME"):
        sent(tmp_path, "set")
    write(tmp_path, {".rayignore": "large.txt"})
    assert sent(tmp_path, "set") == {"set/small.txt"}


def test_links_lead_neither_outside_nor_in_circles(tmp_path):
    write(tmp_path, {"private/key": "", "job/mine.txt": ""})
    folder = tmp_path / "job"
    for name, target in {"outside": "../private", "circle": ".", "same.txt": "mine.txt", "broken": "broken"}.items():
        (folder / name).symlink_to(target)
    assert sent(folder) == {"mine.txt", "same.txt"}
    assert sent(folder, "outside/key") == {"mine.txt", "same.txt", "outside/key"}


def test_only_what_is_sent_counts_towards_the_limit(tmp_path):
    write(tmp_path, {"mine.txt": "", ".rayignore": "other"})
    with (tmp_path / "large").open("wb") as file:
        file.truncate(101 * 1024**2)
    with pytest.raises(InputError, match=r"limit of 100 MiB\. List what"):
        sent(tmp_path)
    write(tmp_path, {".rayignore": "large"})
    assert sent(tmp_path) == {"mine.txt"}
