"""python -m tests.benchmarks [NAME...] prints the tables of docs/benchmarks.md."""

import os
import subprocess
import sys
from pathlib import Path

NAMES = ["peers", "master", "instances", "resources", "functions", "tsp", "tsp_scale", "tours"]
NAMES += ["eigenvalues", "maxcut", "theta", "constrained", "solutions", "beside_highs"]
NAMES += ["stochastic", "integer_recourse", "workers", "user_models", "textbook"]
NAMES += ["design", "energy", "large_duals"]
ROOT = Path(__file__).parents[2]

if not os.environ.get("LAGDUAL_DATA"):
    sys.exit("Set LAGDUAL_DATA to the folder of public instances: see docs/benchmarks.md.")
for name in set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"There is no benchmark {name!r}. Choose from: {', '.join(NAMES)}")
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or start-up would time the compiling of source.
os.environ["PYTHONPATH"] = os.pathsep.join(map(str, (ROOT, ROOT / "models")))
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

failed = []
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}\n", flush=True)
    # Each has its own process, so that none inherits another's memory or fails with it.
    code = f"from tests.benchmarks.{name} import main; main()"
    failed += [name] * (subprocess.call([sys.executable, "-c", code]) != 0)
sys.exit(f"These have failed: {', '.join(failed)}" if failed else 0)
