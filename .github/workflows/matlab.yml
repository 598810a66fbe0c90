# NOT YET RUN. MathWorks' actions need no licence token in a public repository.
name: Wrappers in MATLAB

on: [push, pull_request, workflow_dispatch]

permissions:
  contents: read

jobs:
  wrappers:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        release: [R2023b, latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v6
      - uses: actions/checkout@v6
        with:
          repository: e0404/matRad
          ref: v3.2.2
          path: matRad
      - uses: actions/setup-python@v5
        id: python
        with:
          python-version: "3.12"
      - run: python -m pip install .
      - uses: matlab-actions/setup-matlab@v3
        with:
          release: ${{ matrix.release }}
          # matRad 3.2.2 calls its isgpuarray.
          products: Parallel_Computing_Toolbox
      - uses: matlab-actions/run-command@v3
        env:
          SENR_PYTHON: ${{ steps.python.outputs.python-path }}
        with:
          command: >-
            addpath(fullfile(pwd, 'matRad')); matRad_rc(false);
            addpath(fullfile(pwd, 'matlab'), fullfile(pwd, 'tests', 'wrappers')); inMatlab
