"""The page of the built-in algorithms, made from their docstrings and parameters."""

from bfpa_ray.core.wording import flag_of
from bfpa_ray.search.algorithms.definition import Definition
from bfpa_ray.search.algorithms.protocol.definition import ProtocolDefinition
from bfpa_ray.search.algorithms.registry import BUILT_IN
from scripts.pages.markdown import link_to, page_of, plain, table
from scripts.pages.reference import sections_of

_INTRODUCTION = """\
Choose one with `--algorithm NAME`. `bfpa` is the default, and of those that suit any problem, `bfpa-diverse`
[does best](benchmarks.md#algorithms-tuned-alike). For facility location, `memetic` and `annealing` do better still.

Equations and figures are numbered as in [bFPA's paper](reproduction.md). A default such as `0.1n` is a multiple of the
number of bits. With a number of sites or with capacities, every offspring is first repaired, by opening or closing
random sites."""


def page() -> str:
    overview = [(link_to(name, f"`{name}`"), definition.title) for name, definition in BUILT_IN.items()]
    parts = ["# Built-in algorithms", _INTRODUCTION, table(["name", "algorithm"], overview)]
    for name, definition in BUILT_IN.items():
        described = definition.algorithm if isinstance(definition, ProtocolDefinition) else type(definition)
        parts += [f"## {name}", sections_of(described)[""], _parameters_of(definition)]
    return page_of(parts)


def _parameters_of(definition: Definition) -> str:
    rows = []
    for name, parameter in definition.parameters.items():
        if parameter.has_effect:
            meaning = parameter.help[:1].upper() + parameter.help[1:]
            default = str(parameter.default).lower().removesuffix(".0")
            rows.append((f"`{flag_of(name)}`", plain(meaning), f"`{default}`"))
    return table(["flag", "meaning", "default"], rows)
