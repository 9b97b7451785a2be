#!/usr/bin/env bash
# Runs every test: sudo ./tests/run.sh [FILTER]. With --lint, the linters run first.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=netns/prepare.sh
source "$(dirname "$0")/../netns/prepare.sh"

# Debian's package would start a web server on this machine, so the program is only unpacked.
install_nginx() {
  local folder=$checkout/target/nginx
  PATH=$PATH:$folder/usr/sbin
  command -v nginx >/dev/null && return
  runuser -u "$(builder)" -- mkdir -p "$folder"
  (cd "$folder" && { apt-get download -qq nginx || { apt-get update -qq && apt-get download -qq nginx; }; } &&
    dpkg-deb -x nginx_*.deb . && chown -R "$(builder)" .) || die "could not download nginx"
}

require_root
tools=(cppcheck ethtool frr iputils-tracepath lua-check python3-venv shellcheck tshark)
tools+=(munge slurm-client slurmctld slurmd sudo)
# Docker's own packages have a runc too, and Debian's would remove them.
command -v runc >/dev/null || tools+=(runc)
command -v podman >/dev/null || tools+=(podman)
command -v "${CHROMIUM:-chromium}" >/dev/null || tools+=(chromium)
command -v npm >/dev/null || tools+=(npm)
install_missing "${tools[@]}"
install_nginx
skipped=()
if grep -qx VERSION_CODENAME=bookworm /etc/os-release && [[ $(uname -m) == x86_64 ]]; then
  for series in 6.1 6.12; do "$checkout/tests/guest.sh" "$series"; done
else
  skipped=(--skip kernels::)
fi

run_npm() {
  (cd "$checkout" && runuser -u "$(builder)" -- env PATH="$PATH" npm --silent "$@")
}
[[ $checkout/node_modules/.package-lock.json -nt $checkout/package-lock.json ]] || run_npm ci --ignore-scripts ||
  die "npm ci failed"

# Checks the dependencies' licences and sources, and that each one is used. Only the downloads need the network.
lint_dependencies() {
  local list=$checkout/tests/lint-tools.txt folder=$checkout/target/lint-tools
  if ! cmp -s "$list" "$folder/installed.txt"; then
    python3 -m pip --version &>/dev/null || install_missing python3-pip
    runuser -u "$(builder)" -- env PATH="$PATH" PIP_ROOT_USER_ACTION=ignore python3 -m pip install --quiet \
      --no-cache-dir --no-deps --only-binary :all: --upgrade --target "$folder" --requirement "$list" ||
      die "could not install the programs in $list"
    runuser -u "$(builder)" -- cp "$list" "$folder/installed.txt"
  fi
  run_cargo fetch --locked --quiet
  PATH=$folder/bin:$PATH run_cargo deny --frozen check licenses sources
  PATH=$folder/bin:$PATH run_cargo shear --frozen --deny-warnings
}

is_linting=false
if [[ ${1:-} == --lint ]]; then
  is_linting=true
  shift
  (cd "$checkout" && shellcheck -x netns/*.sh packaging/*.sh tests/*.sh tests/ns3/*.sh .ci/run && luacheck -q packaging)
  cppcheck --quiet --error-exitcode=1 --enable=warning,performance,portability "$checkout/tests/ns3/main.cc"
  run_cargo fmt --all --check
  run_cargo fmt --manifest-path fuzz/Cargo.toml --check
  lint_dependencies
fi

# Built as the checkout's owner, and run as root.
is_test='"overflow_checks":[a-z]*,"test":true'
with_packets=$(built_programs "$is_test" build --workspace --test e2e --examples) || die "the build failed"

# The end-to-end tests mostly wait for packets, so all else is built and run beside them, on idle CPU time alone.
beside() {
  local program programs failed=0
  chrt --idle --pid 0 "$BASHPID"
  programs=$(built_programs "$is_test" test --workspace --no-run)
  "$checkout/tests/python.sh" install || failed=1
  while read -r program; do
    echo "Running ${program##*/}"
    "$program" "$@" </dev/null || failed=1
  done < <(grep -v /e2e- <<<"$programs")
  if "$is_linting"; then
    run_cargo clippy --locked --workspace --all-targets -- -D warnings || failed=1
    run_cargo clippy --locked -p francis-ebpf --features kernel -- -D warnings || failed=1
    run_npm run lint || failed=1
    "$checkout/tests/python.sh" lint || failed=1
  fi
  return "$failed"
}

# As --keep-awake does, for the whole run: a busy hypervisor is slow to wake a core that has halted.
if [[ -w /dev/cpu_dma_latency ]]; then
  exec 9>/dev/cpu_dma_latency
  printf '\0\0\0\0' >&9
fi

log=$(mktemp)
trap 'rm -f "$log"' EXIT
beside "$@" >"$log" 2>&1 9>&- &
others=$!
failed=0
echo "Running ${with_packets##*/}"
"$with_packets" "${skipped[@]}" "$@" </dev/null 9>&- || failed=1
wait "$others" || failed=1
cat "$log"
echo "Running the Python package's tests"
"$checkout/tests/python.sh" test "${with_packets%/deps/*}/francis" "${1:-}" </dev/null 9>&- || failed=1
((${#skipped[@]} == 0)) || echo "SKIPPED: the tests on other kernels, which need Debian 12's packages on x86-64."
exit "$failed"
