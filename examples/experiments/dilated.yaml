# ECMP and P4TE on a fat tree with links of 100 Gbit/s, under web-search traffic.
#   sudo francis run examples/experiments/dilated.yaml
version: 1
title: Web search on a fat tree of 100 Gbit/s
topology: fattree4
lab: {rate: 100gbit, delay: 1us, dilate: auto, cc: reno, tcp_ecn: true, rto_min: 1ms}
schemes: [ecmp, p4te]
warmup: 1ms
duration: 4ms
repeat: 2

workload: {name: websearch, load: 50%, size_scale: 0.1}
size_classes: [10kB, 100kB, 1MB]
