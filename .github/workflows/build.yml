name: Test and build

on:
  push:
    branches: [main]
    tags: ["*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  readme:
    name: The README's commands
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - if: runner.os == 'Linux'
        name: Install the libraries that the README lists
        run: |
          sudo apt-get update
          grep -o 'apt install [a-z0-9 -]*' README.md | cut -d ' ' -f 3- | xargs sudo apt-get install -y
      - if: runner.os == 'Windows'
        run: choco install make --no-progress
      - name: Run them as they are written
        run: |
          # shellcheck disable=SC2016 # The backticks are Markdown's.
          bash -exc "$(sed -n '/^```sh$/,/^```$/p' README.md | grep -v '^```')"
          test -s demo/demo.blend
          test -s demo/demo.png

  # A zip gets compiled kernels only if it is built on its own system.
  zips:
    strategy:
      matrix:
        include:
          - os: windows-latest
            zips: windows_x64-py311 windows_x64-py313
          - os: ubuntu-latest
            zips: >-
              linux_x64-py311 linux_x64-py313 macos_arm64-py311 macos_arm64-py313
              macos_x64-py311 macos_x64-py313
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        id: python313
        with:
          python-version: "3.13"
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - if: runner.os == 'Windows'
        run: choco install make --no-progress
      - run: make zip
        env:
          ZIPS: ${{ matrix.zips }}
          PYTHON313: ${{ steps.python313.outputs.python-path }}
      - uses: actions/upload-artifact@v4
        with:
          name: zips-${{ matrix.os }}
          path: dist/*.zip
          compression-level: 0
          retention-days: 1

  repository:
    name: All zips, with their index
    needs: zips
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: actions/download-artifact@v4
        with:
          path: dist
          pattern: zips-*
          merge-multiple: true
      - run: make zip ZIPS=--index-only
      - uses: actions/upload-artifact@v4
        with:
          name: repository
          path: dist
          compression-level: 0
