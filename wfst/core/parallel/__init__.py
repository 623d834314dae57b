"""Map and reduce over the shards of a corpus, with the same result on any number of workers.

Start with `shards`, which runs a job on threads. `dask_backend` runs it on a Dask cluster.
"""
