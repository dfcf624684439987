"""`MaxEigenvalue` as an oracle, and Schramm and Zowe's tables."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import lagdual as ld
from lagdual.spectral import MaxEigenvalue
from tests import spectral_truth as truth


def traceless(rng, n, count, density=1.0):
    matrices = [truth.random_symmetric(rng, n, density) for _ in range(count)]
    return [matrix - matrix.trace() / n * np.eye(n) for matrix in matrices]


def function_of(form, constant, matrices, *rest, **options):
    if form == "functions":
        return MaxEigenvalue.from_functions(
            lambda x, block: (constant + np.tensordot(x, matrices, 1)) @ block,
            lambda v: [v @ matrix @ v for matrix in matrices],
            len(constant),
            len(matrices),
            *rest,
            **options,
        )
    convert = {"dense": np.array, "sparse": sp.csr_array, "operator": aslinearoperator}[form]
    return MaxEigenvalue(convert(constant), map(convert, matrices), *rest, **options)


FORMS = ["dense", "sparse", "operator", "functions"]


@given(
    st.integers(0, 10**6),
    st.sampled_from(FORMS),
    st.sampled_from([1, 7, 260]),
    st.sampled_from([1, 3, "top"]),
    st.sampled_from([0.0, 1e-3, 1.0]),
)
def test_cuts_lie_below_and_the_bound_above(seed, form, n, cuts, accuracy):
    rng = np.random.default_rng(seed)
    (constant, *matrices), linear = traceless(rng, n, 3, min(1, 3 / n)), rng.standard_normal(2)
    function = function_of(form, constant, matrices, linear, scale=2.5, cuts=cuts)

    def exact(x):
        return 2.5 * np.linalg.eigvalsh(constant + np.tensordot(x, matrices, 1))[-1] + linear @ x

    x, y = rng.standard_normal((2, 2))
    for point, other in (x, y), (y, x):
        answer = function(point, ld.Request(accuracy))
        assert exact(point) <= answer.bound <= answer.value + accuracy + 1e-7
        for cut in answer, *answer.cuts:
            assert cut.value <= exact(point) + 1e-11
            assert cut.value + cut.subgradient @ (other - point) <= exact(other) + 1e-11


@pytest.mark.parametrize("form", FORMS[:3])
@pytest.mark.parametrize("size", [1e3, 1e9, 1e17])
def test_terms_that_cancel(form, size):
    constant = np.diag([0.1, 1 / 3])
    assert function_of(form, constant, [np.eye(2), -np.eye(2)])([size, size]).bound >= 1 / 3


def test_a_cut_for_each_top_eigenvector():
    constant = np.diag([2.0] * 11 + [1.0] * 189)
    answer = MaxEigenvalue(constant, [np.diag(np.arange(200.0))], cuts="top")([0])
    assert [cut.value for cut in answer.cuts] == pytest.approx([2] * 10)
    assert answer.subgradient + sum(cut.subgradient for cut in answer.cuts) == pytest.approx([55])


def test_a_missed_target_and_a_warm_start_save_products():
    matrix, widths = sp.csr_array(traceless(np.random.default_rng(0), 600, 1, 0.01)[0]), []

    def product(x, block):
        widths.append(block.shape[1])
        return matrix @ block + x[0] * block

    def products(function, target):
        widths.clear()
        answer = function([0.0], ld.Request(1e-6, target))
        return sum(width for width in widths if width < 100), answer

    first, second = (MaxEigenvalue.from_functions(product, lambda v: [v @ v], 600, 1) for _ in "ab")
    (cold, _), (warm, _) = products(first, np.inf), products(first, np.inf)
    early, answer = products(second, 0.0)
    assert max(warm, early) < 0.6 * cold and answer.value > 0 and answer.bound is None


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["spectral", "proximal", "bt"])
def test_minimum_over_a_half_line(form, method):
    constant, *matrices = traceless(np.random.default_rng(1), 8, 5)
    bounds = [(0, None), (None, 0), (None, None), (None, None)]
    relations = zip(matrices, [">=", "<=", "==", "=="], strict=True)
    value = truth.solve_whole(constant, [(np.eye(8), "==", 1), *((*r, 0) for r in relations)])
    function = function_of(form, constant, matrices)
    result = ld.minimize(function, np.zeros(4), bounds=bounds, method=method)
    assert result.success and value - 1e-7 <= result.fun <= value * (1 + 2e-6)
    factor = result.primal.factor
    assert np.vdot(factor, constant @ factor) == pytest.approx(value, rel=1e-4)


def test_an_unbounded_eigenvalue():
    function = MaxEigenvalue(np.ones((3, 3)), [np.eye(3)])
    assert ld.minimize(function, [0], method="spectral").status == "unbounded"


@pytest.mark.parametrize(("method", "cuts"), [("bt", 1), ("bt", "top"), ("spectral", 1)])
def test_schramm_and_zowes_tables(method, cuts):
    calls = []
    for row in truth.SCHRAMM_ZOWE:
        result = ld.minimize(*truth.theta_function(row.graph, cuts=cuts), method=method)
        assert result.success and row.theta <= result.fun <= row.theta * (1 + 2e-6)
        calls.append(result.nfev)
    assert sum(calls) <= sum(row.calls for row in truth.SCHRAMM_ZOWE)
    if cuts == "top":
        assert sum(calls[:5]) <= sum(row.calls_with_all_cuts for row in truth.SCHRAMM_ZOWE[:5])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MaxEigenvalue(np.eye(2), [np.eye(3)]), "matrix 0 has order 3"),
        (lambda: MaxEigenvalue(np.eye(2), [[[0, 1], [0, 0]]]), "matrix 0 is not symmetric"),
        (lambda: MaxEigenvalue(1j * np.eye(2), []), "complex"),
        (lambda: MaxEigenvalue(np.eye(2), [np.eye(2)], [1, 2]), "linear"),
        (lambda: MaxEigenvalue(np.eye(2), [], scale=-1), "scale"),
        (lambda: MaxEigenvalue(np.eye(2), [], cuts="all"), "cuts"),
        (lambda: MaxEigenvalue.from_functions(1, len, 2, 1), "product must be a function"),
        (lambda: ld.SpectralBundle(columns=1), "columns"),
        (lambda: ld.minimize(lambda x: (x @ x, 2 * x), [1], method="spectral"), "MaxEigenvalue"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ld.InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("product", "cause"),
    [
        (lambda x, block: np.triu(np.ones((3, 3))) @ block, "not that of a symmetric"),
        (lambda x, block: block[:2], "must have shape"),
        (lambda x, block: np.nan * block, "finite"),
    ],
)
def test_a_faulty_product(product, cause):
    with pytest.raises(ld.OracleError, match=cause):
        ld.minimize(MaxEigenvalue.from_functions(product, lambda v: [0], 3, 1), [0])
