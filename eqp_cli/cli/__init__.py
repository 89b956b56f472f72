"""The commands. Each imports only click until it runs, so that --help needs no NumPy."""
