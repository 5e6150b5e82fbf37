import os
import subprocess
import sys
import tempfile

# One compilation cache for the whole run, away from the user's own. Child processes inherit it.
os.environ.setdefault("QBDJAX_CACHE_DIR", tempfile.mkdtemp(prefix="qbdjax-tests-"))
# Compiling is most of the tests' time, so they run unoptimised code. One test clears this.
if "XLA_FLAGS" not in os.environ:
    # XLA aborts on a flag that it does not know, and reads them once. So another process asks.
    ask = (
        "from qbdjax.engine.compile_options import compiler_options as options;"
        "print(*(f'--{k}={v}'.lower() for k, v in options('cpu', quick=True).items()))"
    )
    os.environ["XLA_FLAGS"] = subprocess.check_output(
        [sys.executable, "-c", ask], text=True
    ).strip()
# Threads of BLAS only wait for each other at these sizes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
from hypothesis import settings

from qbdjax.calibration.intervals import programs
from qbdjax.engine.cache import enable_cache
from qbdjax.engine.compile_options import _THOROUGH, known

jax.config.update("jax_enable_x64", True)
enable_cache()
# A fit runs its programs so often that optimised ones are quicker even here.
programs.compiler_options = lambda _, quick: {} if quick else known(_THOROUGH)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
