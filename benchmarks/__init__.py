"""Side-by-side measurements against the peers. Run `python -m benchmarks [NAME ...]`."""

import os

# BLAS is a yardstick here, so let it pick the best code for this processor.
os.environ.pop("OPENBLAS_CORETYPE", None)
