"""The algorithms, by the references that settings hold.

A built-in algorithm's reference is its name. That of a user's is NAME@HASH, so that settings stay plain data, and a
changed algorithm is another one. It is valid in a process that has seen the class, or has been sent its definition.
"""

from collections.abc import Iterable
from typing import Any

from bfpa_ray.core.usercode.loading import load_object, names_code, reference_to
from bfpa_ray.core.wording import suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.abcbin import ABCbin
from bfpa_ray.search.algorithms.bfpa.definition import Bfpa, BfpaWithoutMutation
from bfpa_ray.search.algorithms.bincsa import BinCSA
from bfpa_ray.search.algorithms.bwsa import BWSA
from bfpa_ray.search.algorithms.cpso import CPSO
from bfpa_ray.search.algorithms.definition import Definition
from bfpa_ray.search.algorithms.diverse.definition import DiverseBfpa
from bfpa_ray.search.algorithms.ea import EA
from bfpa_ray.search.algorithms.fpa.definition import Fpa
from bfpa_ray.search.algorithms.ga import GA
from bfpa_ray.search.algorithms.gwo import GWO
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm
from bfpa_ray.search.algorithms.protocol.definition import ProtocolDefinition
from bfpa_ray.search.algorithms.pso import PSO
from bfpa_ray.search.algorithms.umda import UMDA
from bfpa_ray.search.family import families

# A new algorithm needs its place in this table or in its family, and its parameters in the signature of Settings.
_TABLE = (
    Bfpa(),
    BfpaWithoutMutation(),
    DiverseBfpa(),
    Fpa(),
    ProtocolDefinition(PSO, "pso", "binary particle swarm"),
    ProtocolDefinition(GA, "ga", "genetic algorithm"),
    ProtocolDefinition(EA, "ea", "(1+λ) evolutionary algorithm", scores_each_member_once=False),
    ProtocolDefinition(UMDA, "umda", "univariate marginal distributions"),
    ProtocolDefinition(ABCbin, "abcbin", "artificial bee colony", scores_each_member_once=False),
    ProtocolDefinition(CPSO, "cpso", "particle swarm on real numbers"),
    ProtocolDefinition(GWO, "gwo", "grey wolves"),
    ProtocolDefinition(BWSA, "bwsa", "weighted superposition attraction"),
    ProtocolDefinition(BinCSA, "bincsa", "crow search"),
    *(definition for family in families().values() for definition in family.algorithms),
)
BUILT_IN: dict[str, Definition] = {definition.name: definition for definition in _TABLE}
DEFAULT = Bfpa.name

_USERS: dict[str, ProtocolDefinition] = {}  # The users' algorithms that this process knows, by reference.


def definition_of(reference: str) -> Definition:
    return BUILT_IN.get(reference) or _USERS[reference]


def name_in(reference: str) -> str:
    """Return a reference without its hash."""
    return reference.partition("@")[0]


def algorithm_reference(value: Any) -> str:
    """Make a reference from a reference, an Algorithm's class, or FILE.py:NAME."""
    if isinstance(value, type) and issubclass(value, Algorithm):
        return _register(value)
    if isinstance(value, Algorithm):
        raise InputError(f"algorithm is an object; give the class itself, {type(value).__name__}.")
    text = str(value).strip()
    if text in _USERS:
        return text
    if text.lower() in BUILT_IN:
        return text.lower()
    if names_code(text):
        loaded = load_object(text, "an algorithm")
        if not isinstance(loaded, type) or not issubclass(loaded, Algorithm):
            raise InputError(f"{text}: is not a class derived from bfpa_ray.Algorithm or bfpa_ray.BFPA.")
        return _register(loaded)
    hint = suggestion(text.lower(), BUILT_IN)
    raise ValueError(f"one of {', '.join(BUILT_IN)}, or your own as a class or as FILE.py:NAME.{hint}")


def refreshed(reference: str) -> str:
    """Hash a user's algorithm anew, since the data that it refers to can change between two cells of a notebook."""
    return _register(_USERS[reference].algorithm) if reference in _USERS else reference


def portable(reference: str) -> str:
    """Say how a TOML file names the algorithm. One that is in no file keeps its reference."""
    if reference not in _USERS:
        return reference
    return reference_to(_USERS[reference].algorithm) or reference


def users_algorithms_among(references: Iterable[str]) -> dict[str, ProtocolDefinition]:
    """Return the definitions of the users' algorithms among some references, for sending to workers."""
    return {reference: _USERS[reference] for reference in sorted(set(references) & _USERS.keys())}


def adopt(reference: str, definition: ProtocolDefinition) -> None:
    """Take over a definition from the driver."""
    _USERS[reference] = definition


def _register(algorithm: type[Algorithm]) -> str:
    """Read a user's class, remember its definition, and return its reference."""
    definition = ProtocolDefinition(algorithm)
    assert definition.code  # The hash of its code, with the warnings about that hash.
    if definition.name in BUILT_IN:
        raise InputError(f"{definition.name}: is the name of a built-in algorithm. Give the class another.")
    reference = f"{definition.name}@{definition.code.digest[:16]}"
    # Keeping the known definition keeps its compiled code. But a class that was defined again may have other defaults,
    # and one that was given a version no longer needs the warnings about what its hash cannot see.
    known = _USERS.get(reference)
    if not known or known.algorithm is not algorithm or known.code != definition.code:
        _USERS[reference] = definition
    return reference
