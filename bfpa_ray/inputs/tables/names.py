"""The usual names of columns. Earlier groups win, so an id is preferred to a name."""

import re
import unicodedata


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
        **_POSITION,
        **_CAPACITY,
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


def plain(name: str) -> str:
    """A name without its case, punctuation or unit: "Fixed Cost (€)" becomes fixedcost."""
    name = re.sub(r"\(.*?\)|\[.*?\]", "", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"[\W_]+", "", re.sub(r"[\s_](eur|usd|gbp|chf)\s*$", "", name))


def is_known(name: str) -> bool:
    return plain(name) in _KNOWN


def has_role(name: str, kind: str, role: str) -> bool:
    return any(plain(name) in group.split() for group in NAMES[kind][role])
