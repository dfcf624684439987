"""The public instances, which are found through the LAGDUAL_DATA environment variable."""

import csv
import os
from pathlib import Path

import assignment
import facility_location
import set_covering

DATA = Path(os.environ["LAGDUAL_DATA"]) if os.environ.get("LAGDUAL_DATA") else None
MISSING = "LAGDUAL_DATA does not name a folder of public instances"


def references(family, quantity):
    """The reference values by instance; none without the data."""
    if DATA is None or not (DATA / "reference.csv").exists():
        return {}
    with open(DATA / "reference.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    wanted = (row for row in rows if (row["family"], row["quantity"]) == (family, quantity))
    return {row["instance"]: float(row["value"]) for row in wanted}


def instance_path(family, instance):
    """Whatever its extension."""
    return min((DATA / family).glob(f"{instance}.*"))


def model_file(instance):
    return next(p for p in (DATA / "dec").glob(f"{instance}.*") if p.suffix in (".lp", ".mps"))


def tsplib_path(instance):
    path = DATA / "tsplib" / f"{instance}.tsp"
    return path if path.exists() else path.with_suffix(".atsp")


def build(family, instance, *options):
    """The model and the constraints to relax. `gap1#3` and `capa@8000` carry an argument."""
    name, *arguments = instance.replace("#", " ").replace("@", " ").split()
    path = DATA / family / name
    path = path if path.exists() else path.with_suffix(".txt")
    module, relaxed = {
        "gap": (assignment, "assign"),
        "scp": (set_covering, "cover"),
        "cflp": (facility_location, "demand"),
    }[family]
    return module.build(str(path), *arguments, *options), relaxed
