"""The ways to choose a study's next setting."""
