"""What the resident Python keeps between MATLAB's requests, and what it must not."""

import gc
import weakref
from unittest import mock

import numpy as np
import pytest
from scipy import sparse
from workspaces import matrix_in, saved, workspace

import senr_matrad as sm
from senr_matrad.matfile.values import cell
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.calls.kept import Kept, MissingPart
from senr_matrad.matrad.calls.request import read_request
from senr_matrad.planning.problem import sensitivity


def request(folder, kept, name, matrix=None, change=lambda variables: None):
    """As matlab/+senr/+python/callPython.m writes it. A list of matrices goes in blocks."""
    variables = workspace()
    change(variables)
    if isinstance(matrix, list):
        blocks = {f"senrBlock{k}": block for k, block in enumerate(matrix)}
        dij = {"physicalDose": cell({"blocks": cell(*blocks)})}
        write_mat(folder / f"{name}.mat", blocks | {"dij": dij})
    elif matrix is not None:
        write_mat(folder / f"{name}.mat", {"dij": {"physicalDose": cell(matrix)}})
    variables["dij"]["physicalDose"] = cell({"senrPart": name})
    write_mat(folder / "stf.mat", {"stf": variables.pop("stf")})
    try:
        path = saved(folder / "request.mat", variables | {"senrStart": np.empty((0, 0))})
        return read_request(path, kept).case
    finally:
        (folder / f"{name}.mat").unlink(missing_ok=True)


def test_a_further_request_shares_all_that_is_equal_and_nothing_else(tmp_path):
    def denser(variables):
        variables["ct"]["cubeHU"][0, 0][5, 5, 5] += 1

    kept, matrix = Kept(), matrix_in(workspace())
    with mock.patch.object(sensitivity, "_summed", wraps=sensitivity._summed) as spy:
        first = request(tmp_path, kept, "a", [matrix[:, :100], matrix[:, 100:]])
        weights = sm.optimize(first).weights
        second = request(tmp_path, kept, "a", change=denser)
        assert np.array_equal(sm.optimize(second).weights, weights) and spy.call_count == 1
    assert second.matrix is first.matrix and second.derived is first.derived
    assert np.count_nonzero(second.ct_hu != first.ct_hu) == 1

    gone = weakref.ref(first.matrix)
    del first, second, spy
    assert (request(tmp_path, kept, "b", 2 * matrix).matrix != 2 * matrix.astype("f4")).nnz == 0
    gc.collect()
    assert gone() is None
    with pytest.raises(MissingPart):
        request(tmp_path, kept, "a")


@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_kept_matrix_is_judged_again_by_each_request(tmp_path, in_blocks):
    def fine_sampling(variables):
        variables["pln"]["propDoseCalc"] = {"engine": "SubsamplingPB"}

    kept, matrix = Kept(), sparse.csc_array(matrix_in(workspace()), copy=True)
    matrix.data[0] *= -1
    with pytest.warns(sm.SenrWarning, match="negative doses"):
        request(tmp_path, kept, "a", [matrix] if in_blocks else matrix, fine_sampling)
    with pytest.raises(sm.SenrError, match=r"dij\.physicalDose holds NaN, infinite or negative"):
        request(tmp_path, kept, "a")
