"""Where blocks are evaluated: in threads, in processes, or on an executor such as Dask's."""
