"""Arrays of a CT's size are read and written in pieces, and come out as if they were not."""

import tracemalloc
import zlib
from dataclasses import replace

import matio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from octave import run_matrad
from scipy import io
from scipy.interpolate import RegularGridInterpolator

import senr_matrad as sm
from senr_matrad.matfile.deflate import Noise, Zeros, deflated, raw
from senr_matrad.matfile.read import MatFile
from senr_matrad.matfile.values import fields
from senr_matrad.matfile.write import write_mat
from senr_matrad.matrad.variables.grids import matrad_cube, streamed_cube
from senr_matrad.model.resample import linear, nearest, nearest_voxels
from senr_matrad.runtime import threads

SHAPE = (101, 103, 105)
PARTS = st.one_of(
    st.binary(),
    st.builds(Zeros, st.integers(0, 3_000_000)),
    st.builds(Noise, st.binary()),
    st.integers(0, 300_000).map(lambda count: np.arange(count).tobytes()),
)


@given(st.lists(PARTS, max_size=6), st.integers(1, 3))
def test_pieces_make_one_zlib_stream_with_its_checksum(parts, count):
    with threads.using(count):
        assert zlib.decompress(b"".join(deflated(parts))) == b"".join(raw(parts))


def cubes():
    whole = np.arange(np.prod(SHAPE), dtype=float).reshape(SHAPE, order="F")
    found = {"short": whole % 3000 - 1000, "long": whole, "nan": whole / 2, "fine": whole % 7}
    found["nan"][5, 5, 5], found["fine"][-1, -1, -1] = np.nan, 0.1
    return found | {"single": whole.astype("f4"), "bytes": whole.astype("u1")}


@pytest.mark.parametrize("version", ["v6", "v7.3"])
def test_cubes_keep_every_bit_and_their_class(tmp_path, version):
    first, second, given = tmp_path / "first.mat", tmp_path / "second.mat", cubes()
    if version == "v6":
        io.savemat(first, {"ct": given})
    else:
        matio.save_to_mat(str(first), {"ct": given}, version=version, do_compression=False)
    read = fields(MatFile(first).read("ct"))
    assert read["short"].itemsize == 4 and read["fine"].itemsize == 8
    write_mat(second, {"ct": read}, compress=version == "v6")
    theirs = fields(io.loadmat(second, mat_dtype=True)["ct"])
    for name, ours in fields(MatFile(second).read("ct")).items():
        assert theirs[name].dtype == given[name].dtype
        assert np.array_equal(theirs[name], given[name], equal_nan=True)
        assert np.array_equal(ours, given[name], equal_nan=True)
    assert set(fields(MatFile(second).read("ct", only=["nan", "absent"]))) == {"nan"}


def grids(rng):
    for axes in rng.choice(["zxy", "xyz", "yzx"], 2):
        yield sm.Grid(rng.integers(2, 14, 3), rng.uniform(1, 4, 3), rng.uniform(-6, 0, 3), axes)


@pytest.mark.parametrize("seed", range(12))
def test_resampling_inside_a_box_equals_resampling_everything(seed):
    old, new = grids(rng := np.random.default_rng(seed))
    voxels = np.unique(rng.integers(0, old.size, [0, 2, 500][seed % 3]))
    flat = np.zeros(old.size)
    flat[voxels] = rng.random(voxels.size)
    axes = [old.centres_mm(axis) for axis in "yxz"]
    oracle = RegularGridInterpolator(axes, matrad_cube(flat, old), bounds_error=False, fill_value=0)
    expected = oracle(new.positions_mm(np.arange(new.size))[:, [1, 0, 2]])
    assert np.allclose(linear(flat, old, new).ravel(), expected, rtol=0, atol=1e-12)
    streamed = streamed_cube(voxels, flat[voxels], old, new, float)
    assert np.allclose(streamed, matrad_cube(expected, new), rtol=0, atol=1e-12)
    for grid in (old, new):
        mask = nearest(flat > 0, old, grid)
        assert np.array_equal(nearest_voxels(voxels, old, grid), np.flatnonzero(mask))


@pytest.fixture(scope="module")
def large(plans, tmp_path_factory):
    """A plan on a CT of over four million voxels, its file, and the most memory that it took."""
    case = plans[0].case
    grid = sm.Grid((170, 160, 155), (1.9, 2.1, 2.3), np.subtract(case.grid.origin_mm, 100))
    structures = [
        replace(each, voxels=nearest_voxels(each.voxels, case.grid, grid))
        for each in case.structures
    ]
    plan = replace(
        plans[0], case=replace(case, ct_grid=grid, structures=structures, ct_hu=None, density=None)
    )
    path = tmp_path_factory.mktemp("large") / "plan.mat"
    tracemalloc.start()
    plan.save(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return plan, path, peak


def test_a_plan_on_a_large_ct_is_small_and_whole(large):
    plan, path, peak = large
    case, result = plan.case, io.loadmat(path, simplify_cells=True)["resultGUI"]
    beams = [result[f"physicalDose_beam{k + 1}"] for k in range(len(case.beams))]
    expected = linear(plan.dose_gy() / case.fractions / case.rbe, case.grid, case.ct_grid)
    assert np.allclose(result["physicalDose"], matrad_cube(expected, case.ct_grid))
    assert np.allclose(sum(beams), result["physicalDose"]) and expected.max() > 0
    assert path.stat().st_size < expected.nbytes / 10 and peak < 2.5 * expected.nbytes
    assert np.array_equal(
        fields(MatFile(path).read("resultGUI", only=["w"]))["w"][:, 0], plan.weights
    )


def test_octave_loads_a_plan_on_a_large_ct(large, matrad_root):
    plan, path, _ = large
    dose = linear(plan.dose_gy() / plan.case.fractions, plan.case.grid, plan.case.ct_grid)
    script = f"""load plan.mat; assert(isa(ct.cubeHU{{1}}, 'double'));
        assert(size(resultGUI.physicalDose), ct.cubeDim);
        assert(sum(resultGUI.physicalDose(cst{{1,4}}{{1}})) * {plan.case.rbe}, ...
               {dose.ravel()[plan.case.structures[0].voxels].sum()}, -1e-9);"""
    run_matrad(script, matrad_root, path.parent)
