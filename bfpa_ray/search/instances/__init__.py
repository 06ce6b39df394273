"""From what users name, such as a path or a benchmark, to problems."""
