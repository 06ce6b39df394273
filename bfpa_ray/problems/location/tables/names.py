"""What a column's name says of its role: it is one of the usual names, or else its words tell.

A *role* is what a column holds, such as "demand". A `table_kind` is "sites", "customers" or "costs". A `Meaning`
is the sense that a word has in any of several languages, such as COST or DEMAND.
"""

import re
import unicodedata
from functools import lru_cache

from bfpa_ray.core.reading.sheets.columns import Expected, normalised
from bfpa_ray.problems.location.tables.vocabulary import LIMIT_WORDS, WORDS, Meaning


def _groups(*groups: str) -> list[set[str]]:
    return [set(names.split()) for names in groups]


def _id_groups(nouns: str) -> list[set[str]]:
    """Make the names of ids from some nouns: first those like siteid, then site, and then sitename."""
    ending_groups = (("id", "no", "nr", "number", "code"), ("",), ("name",))
    return [{noun + ending for noun in nouns.split() for ending in endings} for endings in ending_groups]


_SITE = _id_groups("site facility warehouse depot plant dc hub center centre supplier")
_CUSTOMER = _id_groups("customer client cust demandpoint")
_ANY_ID = _groups("id", "code key fips geoid zip zipcode postcode", "name label", "location city town place node store")
_FIXED_COST = _groups(
    "fixedcost fixedcosts fixed fixcost openingcost opencost setupcost facilitycost sitecost "
    "warehousecost depotcost plantcost dccost hubcost"
)
_CAPACITY = _groups("capacity cap maxcapacity")
_POSITION = {
    "x": _groups("x xcoord xcoordinate coordx xpos posx easting"),
    "y": _groups("y ycoord ycoordinate coordy ypos posy northing"),
    "latitude": _groups("latitude lat"),
    "longitude": _groups("longitude lon lng long"),
}

# For each kind of table and role, groups of names as `normalised` writes them: without case, punctuation or unit.
# Earlier groups win, so an id is preferred to a name.
USUAL_NAMES: dict[str, dict[str, list[set[str]]]] = {
    "sites": {
        "site": _SITE + _ANY_ID,
        "fixed_cost": _FIXED_COST + _groups("cost costs rent"),
        "unit_cost": _groups("variablecost variablecosts varcost handlingcost unitcost costperunit productioncost"),
        **_POSITION,
        "capacity": _CAPACITY + _groups("supply"),
    },
    "customers": {
        "customer": _CUSTOMER + _ANY_ID,
        "demand": _groups("demand demands", "quantity qty volume weight population"),
        **_POSITION,
    },
    "costs": {
        "site": _SITE + _groups("from fromid origin originid source"),
        "customer": _CUSTOMER + _groups("to toid destination destinationid dest store"),
        "cost": _groups("cost costs unitcost costperunit servicecost transportcost shippingcost totalcost", "price"),
        "distance": _groups("distance dist distancekm km miles", "time traveltime duration minutes"),
        "demand": _groups("demand demands", "quantity qty volume weight"),
        "fixed_cost": _FIXED_COST,
        "capacity": _CAPACITY,
    },
}
INDEX_NAMES = ("", "index", "unnamed0", "row", "no", "nr")  # Of a column that may only count the rows.
ONLY_COLUMN = {"sites": "fixed_cost", "customers": "demand", "costs": "cost"}  # What a bare list of numbers holds.

_ALL_USUAL_NAMES = {
    name for roles in USUAL_NAMES.values() for groups in roles.values() for group in groups for name in group
}
_AXES = {"latitude": Meaning.LATITUDE, "longitude": Meaning.LONGITUDE, "x": Meaning.X, "y": Meaning.Y}
_NAMING = {Meaning.ID, Meaning.NUMBER, Meaning.PLACE, Meaning.FROM, Meaning.TO}
_MEASURES = {Meaning.COST, Meaning.DISTANCE, Meaning.CAPACITY, Meaning.STATISTIC, Meaning.ID, *_AXES.values()}
_PER_UNIT = {Meaning.VARIABLE, Meaning.AMOUNT}

_IN_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+")
_PLURAL_ENDINGS = ("s", "es", "n", "en", "e")
_STROKED_LETTERS = str.maketrans("łøıđ", "loid")  # Unicode does not split these into a letter and an accent.


def without_accents(text: str) -> str:
    """Return a text in lower case, and without its accents."""
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_STROKED_LETTERS)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _meanings_by_word() -> dict[str, set[Meaning]]:
    by_word: dict[str, set[Meaning]] = {}
    for meaning, words in WORDS.items():
        for word in without_accents(words).split():
            by_word.setdefault(word, set()).add(meaning)
    return by_word


_MEANINGS_BY_WORD = _meanings_by_word()


def is_usual_name(name: str) -> bool:
    """Tell whether a name is a usual one for any role."""
    return normalised(name) in _ALL_USUAL_NAMES


def is_usual_name_of(name: str, table_kind: str, role: str) -> bool:
    return any(normalised(name) in group for group in USUAL_NAMES[table_kind][role])


def expected_of(table_kind: str) -> Expected:
    """Describe a kind of table to whoever opens it."""
    return Expected(
        table_kind,
        is_known=is_usual_name,
        only_column=ONLY_COLUMN[table_kind],
        may_be_matrix=table_kind == "costs",
        sides=("site", "customer"),
        side_named=side_named,
    )


@lru_cache(maxsize=4096)
def meanings_of(name: str) -> frozenset[Meaning]:
    """Collect the meanings of the words in a name. What stands in brackets, such as a unit, does not count."""
    by_word = [_meanings_of_word(word) for word in _words_of(_IN_BRACKETS.sub(" ", name[:100]))]
    meanings = set().union(*by_word)
    is_countable = meanings & {Meaning.CUSTOMER, Meaning.AMOUNT}
    if is_countable and (by_word[0] == {Meaning.NUMBER} or Meaning.COUNT in meanings):  # "Number of households".
        meanings -= {Meaning.NUMBER, Meaning.CUSTOMER}
        meanings.add(Meaning.AMOUNT)
    return frozenset(meanings)


def _words_of(name: str) -> list[str]:
    return _WORD_OR_NUMBER.findall(without_accents(_CAMEL_CASE_BREAK.sub(" ", name)))


def _meanings_of_word(word: str) -> set[Meaning]:
    singulars = [word.removesuffix(ending) for ending in _PLURAL_ENDINGS] if len(word) > 4 else []
    for form in (word, *singulars):
        if form in _MEANINGS_BY_WORD:
            return _MEANINGS_BY_WORD[form]
    # A qualifier, such as a year, does not change a name's sense. OTHER is for a word that is not known.
    return {Meaning.QUALIFIER if word.isdecimal() else Meaning.OTHER}


def side_named(name: str) -> str | None:
    """Return "site" or "customer", if the name is that of an id and leaves no doubt whose."""
    meanings = meanings_of(name)
    if Meaning.SITE in meanings and meanings <= {Meaning.SITE, *_NAMING}:
        return "site"
    # "demand_id" names a customer, and "demand" or "customer_demand" does not.
    is_customer = meanings & _NAMING if Meaning.DEMAND in meanings else Meaning.CUSTOMER in meanings
    return "customer" if is_customer and meanings <= {Meaning.CUSTOMER, Meaning.DEMAND, *_NAMING} else None


def end_named(name: str) -> Meaning | None:
    """Return FROM or TO, if the name is that of one end of a journey."""
    meanings = meanings_of(name)
    ends = meanings & {Meaning.FROM, Meaning.TO}
    is_only_an_id = meanings <= {Meaning.SITE, Meaning.CUSTOMER, Meaning.DEMAND, *_NAMING}
    return next(iter(ends)) if len(ends) == 1 and is_only_an_id else None


def names_an_id(name: str) -> bool:
    return bool(side_named(name) or meanings_of(name) & {Meaning.ID, Meaning.NUMBER})


def suggests_unit_cost(name: str) -> bool:
    meanings = meanings_of(name)
    return Meaning.COST in meanings and bool(meanings & _PER_UNIT) and Meaning.FIXED not in meanings


def suggests_capacity(name: str) -> bool:
    """Tell whether a name speaks of a limit, and not of one on a cost, a distance or a time."""
    is_limit = not LIMIT_WORDS.isdisjoint(_words_of(name[:100]))
    return is_limit and not meanings_of(name) & {Meaning.COST, Meaning.DISTANCE, Meaning.TIME}


def fit_by_words(name: str, table_kind: str, role: str) -> int:
    """Score how well a name's words suit a role in a kind of table: 0 for not at all, and up to 2.

    A word such as "sales" or "fee" counts only if no other word may change its sense, as in "sales_rep"
    and "cost_center".
    """
    meanings = meanings_of(name)
    if role == "demand" and Meaning.OTHER in meanings and Meaning.DEMAND not in meanings:
        return 0
    if role == "fixed_cost" and meanings & {Meaning.OTHER, Meaning.SITE} and Meaning.FIXED not in meanings:
        return 0
    return _loose_fit(name, table_kind, role)


def hints_at(name: str, table_kind: str, role: str) -> bool:
    """Tell whether a name's words allow a role, which is reason enough to ask about it."""
    return _loose_fit(name, table_kind, role) > 0


def rules_out(name: str, role: str) -> bool:
    """Tell whether a name's words say that its column is not the demand, or not the fixed cost."""
    if hints_at(name, "sites", role):
        return False
    contrary = {Meaning.STATISTIC, Meaning.CAPACITY, Meaning.DISTANCE, Meaning.OPEN}
    contrary |= {Meaning.COST} if role == "demand" else {Meaning.DEMAND, *_PER_UNIT}
    return bool(meanings_of(name) & contrary) or normalised(name) == "year"


def _loose_fit(name: str, table_kind: str, role: str) -> int:
    """Score a name as `fit_by_words` does, but pass over words that may change its sense."""
    if role in ("site", "customer"):
        return int(side_named(name) == role)
    meanings = meanings_of(name)
    if names_an_id(name) or Meaning.STATISTIC in meanings:
        return 0
    is_cost = Meaning.COST in meanings
    match role:
        case "x" | "y" | "latitude" | "longitude":
            other_side = Meaning.CUSTOMER if table_kind == "sites" else Meaning.SITE
            return int(meanings & {*_MEASURES, other_side} == {_AXES[role]})
        case "demand" if not meanings & _MEASURES:
            return 2 if Meaning.DEMAND in meanings else int(Meaning.AMOUNT in meanings)
        case "fixed_cost" if is_cost:
            is_fixed = meanings & {Meaning.FIXED, Meaning.OPEN, Meaning.SITE}
            return 2 if is_fixed else int(table_kind == "sites" and not meanings & _PER_UNIT)
        case "cost" if is_cost:
            return int(not meanings & {Meaning.FIXED, Meaning.OPEN})
        case "distance" if not is_cost:
            return 2 if Meaning.DISTANCE in meanings else int(Meaning.TIME in meanings)
        case "capacity" if not is_cost:
            return int(Meaning.CAPACITY in meanings)
    # A unit cost never fits. It could as well be a cost for each km, so words only make for a question.
    return 0
