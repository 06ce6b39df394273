"""The page of the Python API, made from its docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import bfpa_ray
from scripts.pages.markdown import page_of, table

GROUPS = {
    "Functions": [
        "run",
        "tune",
        "race",
        "scale",
        "reproduce",
        "report",
        "merge",
        "read_results",
        "solve",
        "load",
        "session",
    ],
    "Settings": ["Settings", "Grid"],
    "Problems": ["Instance", "Tables", "Knapsack", "BinaryProblem"],
    "Results": ["Solution", "StudyResult", "RaceResult", "Report"],
    "Your own algorithms": ["Algorithm", "BFPA", "Parameter", "Population", "Random"],
    "Errors": ["InputError", "RunError"],
}
# These classes have further methods, which only the package itself calls.
_ONLY = {"Settings": ["as_dict"], "Instance": ["cost"]}
_ONLY |= {name: [] for name in ("Grid", "Tables", "Knapsack", "BinaryProblem", "Parameter")}


def sections_of(value: Any) -> dict[str, str]:
    """Split a docstring into its first text, under "", and its headed sections."""
    first, *rest = re.split(r"^(Args|Attributes|Returns|Example):\n", inspect.getdoc(value) or "", flags=re.MULTILINE)
    return {"": first.strip()} | {
        name: textwrap.dedent(text).strip() for name, text in zip(rest[::2], rest[1::2], strict=True)
    }


def entries_of(section: str) -> Iterator[tuple[list[str], str]]:
    """Give the names and the description of each entry under Args or Attributes."""
    for entry in filter(None, re.split(r"\n(?=\S)", section)):
        names, _, text = entry.partition(": ")
        yield names.split(", "), " ".join(text.split())


def page() -> str:
    contents = [
        f"- **{title}:** " + ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
        for title, names in GROUPS.items()
    ]
    parts = [
        "# Python API",
        "[The guide](python.md) introduces these names. They keep working from release to release, unlike the modules\n"
        "inside the package. Each example begins after `import bfpa_ray`.",
        "\n".join(contents),
    ]
    for name in (name for names in GROUPS.values() for name in names):
        parts += _parts_of(name, getattr(bfpa_ray, name))
    return page_of(parts)


def _parts_of(name: str, value: Any) -> Iterator[str]:
    sections = sections_of(value)
    yield f"## {name}"
    if "Args" in sections:
        call = textwrap.fill(f"bfpa_ray.{_call(name, value)}", 88, subsequent_indent="    ", break_on_hyphens=False)
        yield f"```python\n{call}\n```"
    yield sections[""]
    for title, heading in (("Args", "argument"), ("Attributes", "attribute")):
        rows = [(", ".join(f"`{name}`" for name in names), text) for names, text in entries_of(sections.get(title, ""))]
        if title == "Attributes" and inspect.isclass(value):
            rows += _members(name, value)
        yield table([heading, "meaning"], rows)
    if "Returns" in sections:
        yield f"**Returns:** {sections['Returns']}"
    yield f"```pycon\n{sections['Example']}\n```"


def _members(name: str, kind: type) -> Iterator[tuple[str, str]]:
    for key, member in vars(kind).items():
        is_property = isinstance(member, property | cached_property)
        is_public = not key.startswith("_") and key in _ONLY.get(name, [key])
        if is_public and (is_property or inspect.isfunction(member)):
            yield (
                f"`{key if is_property else _call(key, member)}`",
                " ".join((inspect.getdoc(getattr(kind, key)) or "").split()),
            )


def _call(name: str, function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    plain = [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]
    return f"{name}{inspect.Signature(plain)}"
