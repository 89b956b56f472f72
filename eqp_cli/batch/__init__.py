"""Where a problem runs: in this process, in a worker that can be ended, or on a Dask cluster."""
