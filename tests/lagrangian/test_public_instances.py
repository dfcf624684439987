"""OR-Library's and Yagiura's instances, against values computed by other codes."""

import pytest

import lagdual as ld
from tests.public_data import MISSING, build, references


def cases(family, quantity):
    found = references(family, quantity)
    absent = [pytest.param(None, None, marks=pytest.mark.skip(reason=MISSING))]
    values = [pytest.param(*case, id=case[0]) for case in found.items()]
    return pytest.mark.parametrize(("instance", "reference"), values or absent)


def assert_reaches(result, reference, tol):
    sign = 1 if result.sense == "min" else -1
    assert result.status in ("converged", "optimal")
    assert -1e-8 <= sign * (reference - result.bound) / reference <= tol
    assert result.violation <= tol


@cases("gap", "lagrangian_bound")
def test_assignment(instance, reference):
    result = ld.relax(*build("gap", instance)).solve(heuristics=False)
    assert_reaches(result, reference, 1e-6)
    assert result.lp_bound == pytest.approx(references("gap", "lp_bound")[instance], rel=1e-8)


@pytest.mark.parametrize("method", ["bt", "level"])
@cases("gap", "lagrangian_bound")
def test_assignment_by_the_other_bundle_methods(instance, reference, method):
    assert_reaches(
        ld.relax(*build("gap", instance)).solve(method, heuristics=False), reference, 1e-6
    )


@cases("gap", "lagrangian_bound_max")
def test_assignment_maximized(instance, reference):
    assert_reaches(
        ld.relax(*build("gap", instance, "max")).solve(heuristics=False), reference, 1e-6
    )


def assert_reaches_with_and_without_the_lp(relaxation, reference):
    result = relaxation.solve(heuristics=False)
    assert_reaches(result, reference, 1e-6)
    if result.lp_bound is not None:  # Otherwise that run began from zero too.
        assert_reaches(
            relaxation.solve(lp_start=False, tol=1e-4, heuristics=False), reference, 1e-4
        )


@cases("scp", "lp_bound")
def test_set_covering(instance, reference):
    assert_reaches_with_and_without_the_lp(ld.relax(*build("scp", instance)), reference)


@cases("cflp", "lp_bound_strong")
def test_facility_location(instance, reference):
    assert_reaches_with_and_without_the_lp(ld.relax(*build("cflp", instance)), reference)
