import os
import subprocess
import sys

import numba

import lagdual.core.jit  # noqa: F401


def test_other_peoples_kernels_compile_undisturbed(caplog):
    names = {}
    exec("def double(x): return 2 * x", names)  # Such a function has no module.
    assert numba.njit(names["double"])(2) == 4 and not caplog.records


def test_only_the_first_run_says_that_it_compiles(tmp_path):
    code = (
        "from lagdual.core.cuts import Cuts; from lagdual.engine.master.bundle import Bundle\n"
        "Bundle(1, 1, Cuts.none(), None)"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True, "check": True}
    first, second = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, **options).stderr
        for _ in range(2)
    )
    assert "compiling" in first and first.count("\n") == 1 and second == ""
