"""What differs in MATLAB, on Windows and under other shells, as far as Octave on Linux shows it."""

import shutil
import sys
from pathlib import Path

import pytest
from demo_case import DEMO_CASE
from octave import quoted, run_matrad

AWKWARD = "Doe^John & 50% !$HOME `a` 'é'"


@pytest.fixture
def python(tmp_path, monkeypatch):
    """Our Python, under a name that every shell would misread."""
    (path := tmp_path / f"{AWKWARD} python").write_text(
        f'#!/bin/sh\nexec "{sys.executable}" "$@"\n'
    )
    path.chmod(0o755)
    monkeypatch.setenv("SENR_PYTHON", str(path))


def shadow(folder, **functions):
    """Functions that take the place of Octave's own, once `addpath shadows` has run."""
    (folder / "shadows").mkdir()
    for name, source in functions.items():
        (folder / "shadows" / f"{name}.m").write_text(source)
    return f"addpath({quoted(folder / 'shadows')});"


def command_in_awkward_folder(folder):
    shutil.copytree(DEMO_CASE, folder / AWKWARD / AWKWARD)
    return f"cd({quoted(folder / AWKWARD)}); senr_command('info', {quoted(AWKWARD)});"


def test_the_self_check_and_matlabs_own_tests_pass(tmp_path, matrad_root, python):
    script = f"""addpath({quoted(Path(__file__).parent)}); inMatlab();
        senr_python('none'); assert(~senr_selfCheck());"""
    output = run_matrad(script, matrad_root, tmp_path)
    assert output.count("\nok  ") == 7 and "FAILED  Python runs" in output and "numba" in output


def test_cmd_exe_sees_no_text_of_the_users_and_may_drop_the_folder(tmp_path, matrad_root, python):
    shadows = shadow(
        tmp_path,
        ispc="function answer = ispc(), answer = any(strfind(dbstack()(2).file, '+senr')); end",
        system="""function [status, output] = system(command)
            assert(command, 'type nul && "%SENR_RUN_PYTHON%" -P -c "%SENR_RUN_CODE%" 2>&1');
            command = strrep(strrep(command(13:end), '"%', '"$'), '%"', '"');
            [status, output] = builtin('system', ['cd / && ', command]); disp(output);
            end""",
    )
    output = run_matrad(shadows + command_in_awkward_folder(tmp_path), matrad_root, tmp_path)
    assert "Can be planned" in output


@pytest.mark.parametrize("shell", ["tcsh", "zsh", "fish", "dash"])
def test_as_matlab_under_the_users_shell(tmp_path, matrad_root, python, shell):
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}")
    (tmp_path / "asMatlab" / "+senr").mkdir(parents=True)
    (tmp_path / "asMatlab/+senr/inOctave.m").write_text(
        "function answer = inOctave(), answer = ~any(strfind(dbstack()(2).file, 'runModule')); end"
    )
    shadows = shadow(
        tmp_path,
        system=f"""function [status, output] = system(command)
            assert(any(strfind(command, 'export LD_PRELOAD'))); setenv('GIVEN', command);
            [status, output] = builtin('system', '{shell} -c "$GIVEN"'); disp(output);
            end""",
    )
    script = f"addpath({quoted(tmp_path / 'asMatlab')}); {shadows}"
    output = run_matrad(script + command_in_awkward_folder(tmp_path), matrad_root, tmp_path)
    assert "Can be planned" in output and [p.name for p in (tmp_path / AWKWARD).iterdir()] == [
        AWKWARD
    ]


def test_matlab_writes_v7_and_names_its_own_temporary_folder(tmp_path, matrad_root):
    (tmp_path / "+senr").mkdir()
    (tmp_path / "+senr/inOctave.m").write_text("function answer = inOctave(), answer = false; end")
    shadows = shadow(
        tmp_path,
        save="function save(file, varargin), error('%s ', varargin{1:2}); end",
        mkdir="function [made, reason] = mkdir(folder), made = false; reason = 'denied'; end",
        ispc="function answer = ispc(), answer = true; end",
    )
    script = f"""{shadows} try, senr.write('a.mat', struct('a', 1)); catch e, disp(e.message); end
        try, senr.files.temporaryFolder(); catch e, disp(e.message); end"""
    output = run_matrad(script, matrad_root, tmp_path)
    assert "-v7 -nocompression" in output and "setenv('TMP', folder); clear tempdir" in output


def test_a_name_that_is_also_on_the_search_path_is_made_here(tmp_path, matrad_root):
    (tmp_path / "elsewhere" / "export").mkdir(parents=True)
    (tmp_path / "elsewhere" / "export" / "case.mat").write_text("not ours")
    script = f"""addpath('elsewhere'); assert(exist('export/case.mat', 'file') == 2);
        load({quoted(DEMO_CASE / "case.mat")});
        options = struct('stf', stf, 'scenarios', false, 'errorSet', [], 'setupMm', [], ...
                         'rangePercent', [], 'overwrite', false);
        assert(senr.export.prepareExport('export', ct, cst, pln, options), 1);"""
    run_matrad(script, matrad_root, tmp_path)
    assert (tmp_path / "export" / "case.mat").exists()


def test_a_property_that_cannot_be_read_is_left_out(tmp_path, matrad_root):
    (tmp_path / "Engine.m").write_text(
        """classdef Engine < handle
        properties, bar; size = 3; end
        methods, function value = get.bar(this), error('deleted'); end, end
        end"""
    )
    script = "assert(senr.plain(Engine()), struct('className', 'Engine', 'size', 3));"
    run_matrad(script, matrad_root, tmp_path)
