"""Costly values that several tests read."""

import functools
import hashlib
import os
import pickle
from pathlib import Path

from filelock import FileLock


def once(function):
    """Like `functools.cache`, but shared by all the workers of a run. Each caller gets a copy.

    The arguments are told apart by their ``repr``, and the value must be fit for `pickle`.
    """

    @functools.wraps(function)
    def shared(*arguments, **options):
        call = repr((function.__module__, function.__qualname__, arguments, options))
        path = Path(os.environ["QBDJAX_TESTS_FOLDER"], hashlib.sha256(call.encode()).hexdigest())
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                path.write_bytes(pickle.dumps(function(*arguments, **options)))
        return pickle.loads(path.read_bytes())

    return shared
