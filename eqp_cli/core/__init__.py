"""The data that every layer shares: problems, results, events, errors and input checks. No algorithm and no I/O."""
