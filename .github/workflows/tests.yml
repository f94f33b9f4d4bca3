# This workflow is checked with actionlint in .ci/run, but has never run on GitHub.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    env:
      OMP_NUM_THREADS: "1"
      OPENBLAS_NUM_THREADS: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install the system's packages
        if: runner.os == 'Linux'
        run: .ci/packages libportaudio2 jackd2 libmysofa1 libmysofa-utils ffmpeg
      - name: Install hrir
        run: python -m pip install ".[dev]"
      - name: Lint
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: ruff check . && ruff format --check . && mypy
      - name: Test
        run: python -m pytest -n auto --dist worksteal
        env:
          # The published data sets and some programs are absent here, so their tests must skip.
          CI: "false"
      - name: Run the demo in a folder with an awkward name
        run: hrir demo "José Łukasz"
