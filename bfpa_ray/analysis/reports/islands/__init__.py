"""What islands did, and whether more islands and workers pay."""
