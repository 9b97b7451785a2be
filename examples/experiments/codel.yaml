# Short flows share a link with one that never ends. CoDel keeps the queue short, and FIFO does not.
#   sudo francis run examples/experiments/codel.yaml
version: 1
title: CoDel against FIFO
topology: leafspine:2x1x2
lab: {rate: 10mbit, host_rate: 100mbit, delay: 2ms, lb: ecmp}
schemes:
  fifo: {queue: fifo}
  codel: {queue: codel}
duration: 10s
repeat: 2

tcp:
  - {from: h0, to: h2}
workload: {name: websearch, load: 10%, size_scale: 0.01}
monitor: [leaf0:spine0]
