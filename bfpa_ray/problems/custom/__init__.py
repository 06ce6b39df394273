"""Users' own binary problems."""
