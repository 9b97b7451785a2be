# Every key of an experiment file.
version: 1
title: Every key
topology: topology.yaml
lab: {tolerance: 1ms, tcp_ecn: true, scheduler: swan}
schemes:
  first: {lb: ecmp}
  second: {lb: "p4te:off"}
duration: 1s
drain: 30s
interval: 100ms
repeat: 1
seed: 7
workload:
  name: sizes.cdf
  load: [10%]
  pattern: stride
  size_scale: 0.5
  size_unit: bytes
  interpolation: linear
  probability: fraction
tcp:
  - {from: h0, to: h1, at: 100ms, size: 150kB}
  - {from: h1, to: h0}
udp:
  - {from: h0, to: h1, at: 100ms, rate: 100kbit, payload: 500, port: 7000}
commands:
  - {host: h0, at: 100ms, run: 'env | grep ^FRANCIS_ > "$FRANCIS_OUT/variables"', background: false}
  - {host: h1, run: sleep 60, background: true}
events:
  - {at: 0s, do: update update.yaml}
  - {at: 0s, do: drain s6}
  - {at: 900ms, do: link set s5 s6 --rate 10mbit}
