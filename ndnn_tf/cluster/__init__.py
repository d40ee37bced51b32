"""Running work in this process or on Dask workers, with the same results either way."""
