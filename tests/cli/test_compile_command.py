"""`lagdual compile` must reach every kernel."""

import subprocess
import sys

PROGRAM = """
import importlib, pkgutil
import lagdual
from lagdual.cli.compiling import compile_kernels

compile_kernels()
for found in pkgutil.walk_packages(lagdual.__path__, "lagdual."):
    source = found.module_finder.find_spec(found.name).loader.get_source(found.name)
    names = vars(importlib.import_module(found.name)) if "@kernel" in source else {}
    for name, each in names.items():
        is_kernel = getattr(each, "targetoptions", {}).get("nogil")
        if is_kernel and each.__module__ == found.name and not each.signatures:
            print(found.name, name)
"""


def test_no_kernel_is_left_to_compile():
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True) == ""
