# Every key of a topology file, each form of an entry, and every role.
version: 1
defaults: {rate: 20mbit, delay: 100us, loss: 0, buffer: 80, ecn: 20, mtu: 1500}
host_defaults: {rate: 30mbit, delay: 0, loss: 0, buffer: 90, ecn: auto, mtu: 1500}
switches:
  - {name: s1, role: edge}
  - {name: s2, role: agg}
  - {name: s3, role: core}
  - {name: s4, role: leaf}
  - {name: s5, role: spine}
  - {name: s6, role: switch}
  - s7
hosts:
  h0: s1
  h1: {switch: s4, rate: 40mbit, delay: 50us, loss: 0, buffer: 70, ecn: off, mtu: 1500}
links:
  - [s1, s2]
  - [s2, s4, {rate: 25mbit, delay: 200us, loss: 0, buffer: 60, ecn: 15, mtu: 1500}]
  - {a: s1, b: s3, rate: 35mbit, delay: 300us, loss: 0, buffer: 50, ecn: 10, mtu: 1500}
  - [s3, s4]
  - [s2, s5, {loss: 0.1%, mtu: 1600}]
  - [s5, s6]
  - [s6, s7]
  - [s7, s3]
