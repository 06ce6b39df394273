"""What a column's name says of its role: it is one of the usual names, or else its words tell."""

import re
import unicodedata
from functools import lru_cache

from bfpa_ray.core.reading.sheets.columns import Expected, plain
from bfpa_ray.problems.location.tables.vocabulary import WORDS
from bfpa_ray.problems.location.tables.vocabulary import Meaning as M


# The usual names, for each kind of table and role. Earlier groups win, so an id is preferred to a name.
def _with_ids(nouns: str) -> list[str]:
    endings = ("id no nr number code", "", "name")
    return [" ".join(noun + end for noun in nouns.split() for end in group.split() or [""]) for group in endings]


_SITE = _with_ids("site facility warehouse depot plant dc hub center centre supplier")
_CUSTOMER = _with_ids("customer client cust demandpoint")
_ANY_ID = [
    "id",
    "code key fips geoid zip zipcode postcode",
    "name label",
    "location city town place node store",
]
_FIXED = "fixedcost fixedcosts fixed fixcost openingcost opencost setupcost facilitycost sitecost"
_FIXED += " warehousecost depotcost plantcost dccost hubcost"
_DEMAND = "demand demands"
_POSITION = {
    "x": ["x xcoord xcoordinate coordx xpos posx easting"],
    "y": ["y ycoord ycoordinate coordy ypos posy northing"],
    "latitude": ["latitude lat"],
    "longitude": ["longitude lon lng long"],
}
_CAPACITY = {"capacity": ["capacity cap maxcapacity"]}

NAMES: dict[str, dict[str, list[str]]] = {
    "sites": {
        "site": [*_SITE, *_ANY_ID],
        "fixed_cost": [_FIXED, "cost costs rent"],
        "unit_cost": ["variablecost variablecosts varcost handlingcost unitcost costperunit productioncost"],
        **_POSITION,
        "capacity": [*_CAPACITY["capacity"], "supply"],
    },
    "customers": {
        "customer": [*_CUSTOMER, *_ANY_ID],
        "demand": [_DEMAND, "quantity qty volume weight population"],
        **_POSITION,
    },
    "costs": {
        "site": [*_SITE, "from fromid origin originid source"],
        "customer": [*_CUSTOMER, "to toid destination destinationid dest store"],
        "cost": ["cost costs unitcost costperunit servicecost transportcost shippingcost totalcost", "price"],
        "distance": ["distance dist distancekm km miles", "time traveltime duration minutes"],
        "demand": [_DEMAND, "quantity qty volume weight"],
        "fixed_cost": [_FIXED],
        **_CAPACITY,
    },
}
_KNOWN = {name for roles in NAMES.values() for groups in roles.values() for name in " ".join(groups).split()}
INDEX_NAMES = ("", "index", "unnamed0", "row", "no", "nr")
_NAMING = {M.ID, M.NUMBER, M.PLACE, M.FROM, M.TO}
_MEASURES = {M.COST, M.DISTANCE, M.CAPACITY, M.LATITUDE, M.LONGITUDE, M.X, M.Y, M.STATISTIC, M.ID}
_AXES = {"latitude": M.LATITUDE, "longitude": M.LONGITUDE, "x": M.X, "y": M.Y}


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(str.maketrans("łøıđ", "loid"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


_MEANINGS: dict[str, set[M]] = {}
for _meaning, _words in WORDS.items():
    for _word in without_accents(_words).split():
        _MEANINGS.setdefault(_word, set()).add(_meaning)


def is_known(name: str) -> bool:
    return plain(name) in _KNOWN


def has_role(name: str, kind: str, role: str) -> bool:
    return any(plain(name) in group.split() for group in NAMES[kind][role])


@lru_cache(maxsize=4096)
def meanings(name: str) -> frozenset[M]:
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", re.sub(r"\(.*?\)|\[.*?\]", " ", name[:100])
    )
    words = [_meanings_of(word) for word in re.findall(r"[^\W\d_]+|\d+", without_accents(spaced))]
    found = set().union(*words)
    if found & {M.CUSTOMER, M.AMOUNT} and (words[0] == {M.NUMBER} or M.COUNT in found):  # "Number of households".
        return frozenset(found - {M.NUMBER, M.CUSTOMER} | {M.AMOUNT})
    return frozenset(found)


def _meanings_of(word: str) -> set[M]:
    for form in (word, *(word.removesuffix(ending) for ending in ("s", "es", "n", "en", "e") if len(word) > 4)):
        if form in _MEANINGS:
            return _MEANINGS[form]
    return {M.QUALIFIER if word.isdecimal() else M.OTHER}


def side_named(name: str) -> str | None:
    """Return "site" or "customer", if the name is that of an id and leaves no doubt whose."""
    found = meanings(name)
    if M.SITE in found and found <= {M.SITE, *_NAMING}:
        return "site"
    is_customer = found & _NAMING if M.DEMAND in found else M.CUSTOMER in found
    return "customer" if is_customer and found <= {M.CUSTOMER, M.DEMAND, *_NAMING} else None


def expected_of(kind: str) -> Expected:
    """Describe a table of "sites", "customers" or "costs" to whoever opens it."""
    only_column = {"sites": "fixed_cost", "customers": "demand", "costs": "cost"}[kind]
    return Expected(kind, is_known, only_column, kind == "costs", ("site", "customer"), side_named)


def end_named(name: str) -> M | None:
    """Return FROM or TO, if the name is that of one end of a journey."""
    found = meanings(name)
    ends = found & {M.FROM, M.TO}
    return next(iter(ends)) if len(ends) == 1 and found <= {M.SITE, M.CUSTOMER, M.DEMAND, *_NAMING} else None


def names_an_id(name: str) -> bool:
    found = meanings(name)
    return bool(side_named(name) or found & {M.ID, M.NUMBER})


def suggests_unit_cost(name: str) -> bool:
    found = meanings(name)
    return M.COST in found and bool(found & {M.VARIABLE, M.AMOUNT}) and M.FIXED not in found


def fit_by_words(name: str, kind: str, role: str) -> int:
    """Score how well a name's words suit a role in a kind of table. Zero is not at all.

    A word such as "sales" or "fee" counts only if no other word may change its sense, as in "sales_rep"
    and "cost_center".
    """
    found = meanings(name)
    if role == "demand" and M.OTHER in found and M.DEMAND not in found:
        return 0
    if role == "fixed_cost" and found & {M.OTHER, M.SITE} and M.FIXED not in found:
        return 0
    return _fit(name, kind, role)


def hints_at(name: str, kind: str, role: str) -> bool:
    """Tell whether a name's words allow a role, which is reason enough to ask about it."""
    return _fit(name, kind, role) > 0


def rules_out(name: str, role: str) -> bool:
    """Tell whether a name's words say that its column is not the demand, or not the fixed cost."""
    others = {M.STATISTIC, M.CAPACITY, M.DISTANCE, M.OPEN}
    others |= {M.COST} if role == "demand" else {M.DEMAND, M.AMOUNT, M.VARIABLE}
    return not hints_at(name, "sites", role) and (bool(meanings(name) & others) or plain(name) == "year")


def _fit(name: str, kind: str, role: str) -> int:
    found = meanings(name)
    if role in ("site", "customer"):
        return int(side_named(name) == role)
    if names_an_id(name) or found & {M.STATISTIC}:
        return 0
    if role in _AXES:
        other_side = M.CUSTOMER if kind == "sites" else M.SITE
        return int(found & (_MEASURES | {other_side}) == {_AXES[role]})
    if role == "demand":
        if found & _MEASURES:
            return 0
        return 2 if M.DEMAND in found else int(M.AMOUNT in found)
    if role == "fixed_cost":
        is_fixed = M.FIXED in found or bool(found & {M.OPEN, M.SITE})
        return (M.COST in found) * (2 if is_fixed else kind == "sites" and not found & {M.VARIABLE, M.AMOUNT})
    if role == "unit_cost":  # It could as well be a cost for each km, so words only make for a question.
        return 0
    if role == "cost":
        return int(M.COST in found and not found & {M.FIXED, M.OPEN})
    if role == "distance":
        return 0 if M.COST in found else 2 * (M.DISTANCE in found) or int(M.TIME in found)
    return int(role == "capacity" and M.CAPACITY in found and M.COST not in found)
