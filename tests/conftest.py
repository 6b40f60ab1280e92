import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import helpers  # noqa: F401  (it must see the environment before MPI changes it)
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
