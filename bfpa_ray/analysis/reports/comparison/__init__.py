"""Which setting is best, and whether the settings differ."""
