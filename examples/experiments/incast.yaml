# Twelve hosts send to one at the same time. How large must the switches' buffers be?
#   sudo francis run examples/experiments/incast.yaml
version: 1
title: Incast against the size of the buffer
topology: leafspine
lab: {rate: 40gbit, host_rate: 10gbit, delay: 2us, dilate: 200, lb: ecmp, cc: reno, rto_min: 2ms}
sweep: {buffer: [25, 50, 100, 200, 400]}
duration: 5ms
repeat: 3

workload: {name: websearch, pattern: incast, size_scale: 0.1}
