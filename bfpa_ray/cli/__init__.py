"""The `bfpa` command. Each module imports its heavy parts only once it runs, so that --help is instant."""
