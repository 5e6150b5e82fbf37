import os
import tempfile

# One compilation cache for the whole run, away from the user's own. Child processes inherit it.
os.environ.setdefault("QBDJAX_CACHE_DIR", tempfile.mkdtemp(prefix="qbdjax-tests-"))
# Compiling is most of the tests' time, so they run unoptimised code. One test clears this.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
)
# Threads of BLAS only wait for each other at these sizes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
from hypothesis import settings

from qbdjax.engine.cache import enable_cache

jax.config.update("jax_enable_x64", True)
enable_cache()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
