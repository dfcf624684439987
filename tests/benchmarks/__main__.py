"""python -m tests.benchmarks [NAME...] prints the tables of docs/benchmarks.md."""

import os
import sys
from importlib import import_module
from pathlib import Path

NAMES = ["peers", "master", "instances", "resources", "functions", "tsp", "tsp_scale"]
NAMES += ["eigenvalues", "maxcut", "theta", "constrained", "solutions", "beside_highs"]
NAMES += ["stochastic", "integer_recourse", "workers"]

os.environ["OPENBLAS_NUM_THREADS"] = "1"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
sys.path.insert(0, str(Path(__file__).parents[2] / "models"))

if not os.environ.get("LAGDUAL_DATA"):
    sys.exit("Set LAGDUAL_DATA to the folder of public instances: see docs/benchmarks.md.")
for name in (sys.argv[1:] or NAMES) if __name__ == "__main__" else ():  # Dask's workers import it.
    if name not in NAMES:
        sys.exit(f"There is no benchmark {name!r}. Choose from: {', '.join(NAMES)}")
    print(f"\n## {name}\n", flush=True)
    import_module(f"tests.benchmarks.{name}").main()
