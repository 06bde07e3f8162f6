name: Checks

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "23 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.15"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          check-latest: true
      - uses: mamba-org/setup-micromamba@v2
      - name: Try the newest release of every dependency
        if: github.event_name == 'schedule' && matrix.python == '3.15'
        run: python noxfile.py -s pin -- --upgrade
      - run: python noxfile.py
      - run: python noxfile.py -s install
      - if: matrix.python == '3.11'
        run: python noxfile.py -s lowest wheels conda
