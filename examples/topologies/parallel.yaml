# Two leaves with two links to each of two spines. One link is slower than the rest, which a load
# balancer that only hashes cannot see.
version: 1

defaults: {rate: 20mbit}
host_defaults: {rate: 100mbit}

switches:
  - {name: leaf0, role: leaf}
  - {name: leaf1, role: leaf}
  - {name: spine0, role: spine}
  - {name: spine1, role: spine}

hosts: {h0: leaf0, h1: leaf0, h2: leaf1, h3: leaf1}

links:
  - [leaf0, spine0]
  - [leaf0, spine0]
  - [leaf0, spine1]
  - [leaf0, spine1]
  - [leaf1, spine0]
  - [leaf1, spine0]
  - [leaf1, spine1]
  - [leaf1, spine1, {rate: 5mbit}]
