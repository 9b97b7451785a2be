#!/usr/bin/env bash
# Runs the same flows in francis and in ns-3, and prints both sets of completion times.
# Usage: sudo ./tests/ns3/compare.sh [CASE…]. docs/ns3.md describes the cases.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=netns/prepare.sh
source "$(dirname "$0")/../../netns/prepare.sh"

here=$checkout/tests/ns3
work=$checkout/target/ns3
francis=${FRANCIS:-$checkout/target/release/francis}
declare -A dilations=([dumbbell]=200 [incast]=500 [leafspine]=500)
buffer=100 rto_ms=1 repeats=3 seeds=5

cases=("$@")
((${#cases[@]})) || cases=(dumbbell incast leafspine)
for name in "${cases[@]}"; do
  [[ -v dilations[$name] ]] || die "no case $name (the cases are dumbbell, incast and leafspine)"
done
require_root
install_missing g++ libns3-dev
[[ -v FRANCIS ]] || run_cargo build --release --locked
runuser -u "$(builder)" -- mkdir -p "$work"
if [[ ! -x $work/replay || -n $(find "$here" -maxdepth 1 -newer "$work/replay" \( -name '*.h' -o -name '*.cc' \)) ]]; then
  g++ -std=c++17 -O2 -Wall -Wextra "$here/main.cc" -o "$work/replay" \
    -lns3-core -lns3-network -lns3-internet -lns3-point-to-point
fi

# Prints one row from CSV files with the columns bytes and fct_ms. Each file, or each repeat, is a run.
row() {
  local name=$1 tool=$2
  shift 2
  awk -F, -v name="$name" -v tool="$tool" '
    function mean(sum, count) { return count ? sprintf("%.0f", 1000 * sum / count) : "-" }
    FNR == 1 { for (i = 1; i <= NF; i++) column[$i] = i; next }
    {
      run = "repeat" in column ? $column["repeat"] : FILENAME
      ms = $column["fct_ms"]; is_large = $column["bytes"] >= 100000
      run_sum[run] += ms; run_count[run]++; sum[is_large] += ms; count[is_large]++
      resent += $column["retransmissions"]
      if ("faithful" in column && $column["faithful"] $column["finished"] != "truetrue") note = "not faithful"
    }
    END {
      for (run in run_sum) {
        ms = run_sum[run] / run_count[run]
        if (!runs++ || ms < least) least = ms
        if (ms > most) most = ms
      }
      printf "%-10s %-24s %8s %13s %8s %8s %8.0f %s\n", name, tool, mean(sum[0] + sum[1], count[0] + count[1]),
        mean(least, 1) "-" mean(most, 1), mean(sum[0], count[0]), mean(sum[1], count[1]), resent / runs, note
    }' "$@"
}

printf '%-10s %-24s %8s %13s %8s %8s %8s\n' CASE TOOL 'MEAN us' 'RANGE OF RUNS' SHORT LARGE RESENT
for name in "${cases[@]}"; do
  dilation=${dilations[$name]} out=$work/$name
  rm -rf "$out" && mkdir "$out"
  cp "$here/cases/$name-topology.txt" "$out/topology.txt"
  cp "$here/cases/$name-flows.txt" "$out/flows.txt"
  cat >"$out/experiment.yaml" <<END
version: 1
topology: topology.txt
flows: flows.txt
lab: {lb: ecmp, cc: reno, buffer: $buffer, rto_min: ${rto_ms}ms, dilate: $dilation}
repeat: $repeats
END
  "$francis" run "$out/experiment.yaml" --out "$out/francis" >"$out/francis.log" 2>&1 ||
    die "francis failed (see $out/francis.log)"
  row "$name" francis "$out/francis/flows.csv"

  for rules in true false; do
    for seed in $(seq "$seeds"); do
      # Dilation does not slow down these two timers of Linux, so ns-3 gets the values that they really have.
      "$work/replay" --topology="$out/topology.txt" --flows="$out/flows.txt" --buffer="$buffer" \
        --min-rto="${rto_ms}ms" --delayed-ack="$((40000 / dilation))us" --syn-timeout="$((1000000 / dilation))us" \
        --seed="$seed" --linux-rules="$rules" >"$out/ns3-$rules-$seed.csv" 2>>"$out/ns3.log" ||
        die "ns-3 failed (see $out/ns3.log)"
    done
  done
  row "$name" "ns-3 with Linux's rules" "$out"/ns3-true-*.csv
  row "$name" "ns-3 without them" "$out"/ns3-false-*.csv
done
chown -R "$(builder)" "$work"
