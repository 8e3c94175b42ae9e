# Tests the project, builds the book and, from the default branch, publishes it on GitHub Pages.
# CONTRIBUTING.md, under Publish, says how to set it up, and which steps have never been run.
#
# The repository's address is written nowhere. book/_ext/publishing.py reads it from the variables
# that Actions sets, and makes the source, Binder and Colab links from it.
name: book

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      CHROMIUM: google-chrome # the runner comes with it
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements*.txt
      - run: bash .ci/run # make installs the CPU build of torch
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
      - uses: actions/upload-artifact@v7
        with:
          name: launch
          path: _build/launch

  deploy:
    if: github.event_name != 'pull_request' && github.ref == 'refs/heads/main'
    needs: build
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      contents: write
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v5
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v8
        with:
          name: launch
          path: _build/launch
      - name: Publish the notebooks for Binder and Colab
        run: bash scripts/push_launch.sh _build/launch
