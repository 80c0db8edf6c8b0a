name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: The README's test command
        run: |
          python -m venv .venv
          bin=.venv/${{ runner.os == 'Windows' && 'Scripts' || 'bin' }}
          "$bin/pip" install -e ".[test]" -c requirements.lock
          "$bin/pytest" -n 2
