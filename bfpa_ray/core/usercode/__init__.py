"""Users' own code: loading it from a file, and telling when it has changed."""
