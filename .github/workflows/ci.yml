name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Install the compiler that rust-toolchain.toml names
        run: rustup toolchain install
      # Labs need root. The script still builds as the runner's own user, with the tools on that user's path.
      - name: Lint and test
        run: sudo env "PATH=$PATH" CI=true CHROMIUM="$(command -v google-chrome)" .ci/run
