"""The algorithms, their islands and the lower bound. Nothing here knows of Ray or of files of results."""
