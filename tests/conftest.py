import atexit
import gc
import os
import shutil
import subprocess
import sys
import tempfile

# Workers and other child processes inherit these, so one run shares its programs and fixtures.
if "QBDJAX_TESTS_FOLDER" not in os.environ:
    folder = os.environ["QBDJAX_TESTS_FOLDER"] = tempfile.mkdtemp(prefix="qbdjax-tests-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ.setdefault("QBDJAX_CACHE_DIR", os.path.join(folder, "cache"))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more only wait for each other
    # XLA aborts on a flag that it does not know, and reads them once. So another process asks.
    ask = (
        "from qbdjax.engine.compile_options import compiler_options, usable;"
        "whole = usable({'xla_cpu_parallel_codegen_split_count': 1});"  # the cores are all busy
        "options = compiler_options('cpu', quick=True) | whole;"
        "print(*(f'--{k}={v}'.lower() for k, v in options.items()))"
    )
    os.environ["QBDJAX_TESTS_XLA_FLAGS"] = subprocess.check_output(
        [sys.executable, "-c", ask], text=True, env=os.environ | {"XLA_FLAGS": ""}
    ).strip()

import jax
from hypothesis import settings

from qbdjax.engine.cache import enable_cache

jax.config.update("jax_enable_x64", True)
enable_cache()
gc.set_threshold(100_000)  # tracing makes many objects, and little garbage
# What a test compiles itself runs once, so it is not optimised. XLA reads the flags as it starts.
# They are then taken away, so that qbdjax chooses its own programs' options as it does for users.
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = os.environ["QBDJAX_TESTS_XLA_FLAGS"]
    jax.jit(lambda x: x).lower(0).compile()
    del os.environ["XLA_FLAGS"]
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
