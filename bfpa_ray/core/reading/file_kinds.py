"""Knowing the files of other programs, so that a refusal can name them."""

import re

from bfpa_ray.core.reading.text import encoding_of

TSPLIB = "TSPLIB or VRPLIB data"
_HEAD_BYTES = 20_000
_SIGNATURES = {
    b"\x00\x00\x27\x0a": "an Esri shapefile",
    b"SQLite format 3": "a GeoPackage or SQLite database",
    b"\x93NUMPY": "a NumPy array",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"MATLAB ": "MATLAB data",
    b"\x89HDF": "HDF5 data",
    b"ARROW1": "Arrow or Feather data",
    b"%PDF": "a PDF document",
}
_PATTERNS = {
    "JSON": r'\A\s*(?:\{\s*"|\[\s*(?:\{|\[|"[^"\n]*"\s*[,\]]|-?\d[\d.e+-]*\s*,))',
    "XML, KML or HTML": r"\A\s*<[?!]?[A-Za-z][^>]*>\s*<",
    "AMPL or MathProg data": r"^\s*(?:param\b[^;=]*:=|set\s+\w+\s*:=)",
    TSPLIB: r"^\s*(?:NODE_COORD_SECTION|EDGE_WEIGHT_(?:TYPE|SECTION))\b",
    "a model in MPS format": r"^ROWS\s*\n\s+N\s",
    "a model in LP format": r"(?i)^\s*(?:min|max)(?:imi[sz]e)?\b[^\0]*?^\s*(?:subject to|s\.t\.|st)\s*$",
    "GAMS code": r"(?i)^\s*(?:sets?|parameters?|scalars?)\s[^;,/]*/[^/]*/[^;]*;",
    "OPL, MiniZinc or other code": r"^\s*[A-Za-z_]\w*\s*=\s*[\[{]",
}


def file_kind_of(content: bytes) -> str | None:
    """Name a file's format from its first bytes, as in "a PDF document". Plain tables and numbers give None."""
    head = content[:_HEAD_BYTES]
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    text = head.decode(encoding_of(head), "replace").replace("\r", "\n")
    for name, pattern in _PATTERNS.items():
        if re.search(pattern, text, re.MULTILINE):
            return name
    return None
