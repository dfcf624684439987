"""Written MPS files, read again by lagdual and by HiGHS."""

import gzip
from dataclasses import replace

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from lagdual import InputError
from lagdual.files.model_file import read_model_file
from lagdual.files.mps_writer import write_mps
from lagdual.model.linear import LinearModel

INF = np.inf
BOUNDS = [(0, INF), (-INF, INF), (-INF, 4), (-INF, -2), (0, 1), (3, 3), (0, 0), (-7, -2), (2, INF)]
LIMITS = [(-INF, 1 / 3), (-INF, 0), (0.1, INF), (0, 0), (-2.5, -2.5), (-3, 8), (-1e15, 0.5)]
VECTORS = "cost", "row_lower", "row_upper", "lower", "upper", "integer"


def random_model(seed, rows=8, columns=12):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.2)
    return LinearModel(
        rng.normal(size=columns) * (rng.random(columns) < 0.6),
        sp.csr_array(matrix),
        *rng.choice(LIMITS, rows).T,
        *rng.choice(BOUNDS, columns).T,
        rng.random(columns) < 0.5,
        constant=rng.normal() * (seed % 3),
        sign=(-1.0) ** seed,
    )


def read_with_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    lp = highs.getLp()
    sign, stored = (-1.0 if lp.sense_ == highspy.ObjSense.kMaximize else 1.0), lp.a_matrix_
    shape = lp.num_row_, lp.num_col_
    return LinearModel(
        sign * np.array(lp.col_cost_),
        sp.csc_array((stored.value_, np.array(stored.index_, int), stored.start_), shape),
        *map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)),
        np.array([int(kind) == 1 for kind in lp.integrality_] or [False] * lp.num_col_),
        constant=sign * lp.offset_,
        sign=sign,
    )


def assert_read_as(path, model):
    for read in (read_model_file(path).model, read_with_highs(path)):
        for vector in VECTORS:
            assert np.array_equal(getattr(read, vector), getattr(model, vector)), vector
        assert np.array_equal(read.matrix.toarray(), model.matrix.toarray())
        assert (read.constant, read.sign) == (model.constant, model.sign)


@pytest.mark.parametrize("seed", range(24))
def test_every_number_comes_back_exactly(tmp_path, seed):
    model = random_model(seed, rows=seed % 12)
    write_mps(tmp_path / "m.mps", model)
    assert_read_as(tmp_path / "m.mps", model)


def test_a_compressed_model_of_many_chunks(tmp_path):
    model = replace(random_model(1, 400, 900), integer=np.zeros(900, bool))
    write_mps(tmp_path / "m.mps.gz", model)
    (tmp_path / "m.mps").write_bytes(gzip.decompress((tmp_path / "m.mps.gz").read_bytes()))
    assert_read_as(tmp_path / "m.mps", model)


def test_names_become_legal_and_unique(tmp_path):
    names = ["a b", "a_b", "a_b", "a_b~2", "", "*c", "$d", "RHS", "BND", "name", "'MARKER'"]
    names += ["objective", "größe[1,2]", "e\nf", "x" * 999, "x" * 998, "ENDATA", "max", "12"]
    model = random_model(2, len(names), len(names))
    write_mps(
        tmp_path / "my model.mps",
        replace(model, row_name=names.__getitem__, column_name=names.__getitem__),
    )
    assert_read_as(tmp_path / "my model.mps", model)
    read = read_model_file(tmp_path / "my model.mps")
    for kept in ("a_b", "a_b~2", "objective", "größe[1,2]", "12"):
        assert read.rows.index(kept) == read.columns.index(kept) == names.index(kept)


def test_limits_that_cross_stay_infeasible_and_free_rows_vanish(tmp_path):
    def model(rows, lower, upper):
        vectors = map(np.array, (lower, upper, [0.0], [-1.0], [False]))
        return LinearModel(np.ones(1), sp.csr_array(np.array(rows)[:, None]), *vectors)

    write_mps(tmp_path / "m.mps", model([2.0, 3.0], [5.0, -INF], [4.0, 1e30]))
    assert_read_as(tmp_path / "m.mps", model([2.0, 2.0], [5.0, -INF], [INF, 4.0]))


def test_a_failure_leaves_the_earlier_file_and_no_draft(tmp_path):
    def full_disk(column):
        raise OSError(28, "No space left on device")

    path = tmp_path / "m.mps"
    path.write_text("earlier")
    with pytest.raises(InputError, match=r"cannot write .*m\.mps: No space"):
        write_mps(path, replace(random_model(0), column_name=full_disk))
    with pytest.raises(InputError, match="not a finite number"):
        write_mps(path, replace(random_model(0), cost=np.full(12, np.nan)))
    for impossible in (tmp_path, tmp_path / "missing" / "m.mps", path / "m.mps"):
        with pytest.raises(InputError, match="cannot write"):
            write_mps(impossible, random_model(0))
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "earlier")]
