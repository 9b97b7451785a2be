#!/usr/bin/env bash
# Installs the Python package as a user would, and tests it against a francis program.
# Usage: sudo ./tests/python.sh install|lint|test PROGRAM [FILTER]. tests/run.sh calls it.
set -euo pipefail
# shellcheck source=netns/prepare.sh
source "$(dirname "$0")/../netns/prepare.sh"

venv=$checkout/target/python
export PYTHONDONTWRITEBYTECODE=1
as_builder() { runuser -u "$(builder)" -- "$@"; }
cd "$checkout/python"

case ${1:-} in
install)
  [[ -x $venv/bin/pip ]] || as_builder /usr/bin/python3 -m venv "$venv"
  # pip builds in the folder that it is given, so it gets a copy.
  as_builder rm -rf "$venv/package"
  as_builder cp -r . "$venv/package"
  as_builder "$venv/bin/pip" install --quiet --no-compile --disable-pip-version-check \
    --requirement tests/requirements.txt "$venv/package"
  ;;
lint)
  "$venv/bin/ruff" check --no-cache --quiet
  "$venv/bin/ruff" format --no-cache --check --quiet
  as_builder "$venv/bin/mypy" --cache-dir "$venv/mypy" --no-error-summary
  ;;
test)
  # Exit code 5 means that the filter matched no test.
  PATH=$(dirname "$2"):$PATH "$venv/bin/pytest" -q -p no:cacheprovider -k "${3:-}" ||
    [[ $? -eq 5 && -n ${3:-} ]]
  ;;
*) die "the first argument is install, lint or test" ;;
esac
