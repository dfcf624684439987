"""What the benchmarks share."""

import re

from tests.public_data import references


def assignment_instances():
    """Types C, D and E up to 400 jobs, with their Lagrangian bounds."""
    bounds = references("gap", "lagrangian_bound")
    wanted = re.compile(r"[cde]\d\d[1-4]00")
    return {name: bound for name, bound in bounds.items() if wanted.fullmatch(name)}


def header(*titles):
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )
