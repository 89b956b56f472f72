"""Where a problem runs: in this process, or in a worker that can be ended."""
