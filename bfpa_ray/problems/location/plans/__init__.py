"""One answer of `solve`, and the ways to show it: a table, a map, a curve and GeoJSON."""
