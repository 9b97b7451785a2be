#!/usr/bin/env bash
# Runs the tests that need no root: ./tests/quick.sh [FILTER]. tests/run.sh runs these and the rest.
set -euo pipefail
cd "$(dirname "$0")/.."
exec cargo test --locked --workspace --lib \
  --test config --test layout --test released -- "$@"
