# The leafspine of `francis fct`, with one uplink at half rate.
version: 1

defaults: {rate: 10mbit}
host_defaults: {rate: 20mbit}

switches:
  - {name: leaf0, role: leaf}
  - {name: leaf1, role: leaf}
  - {name: leaf2, role: leaf}
  - {name: leaf3, role: leaf}
  - {name: spine0, role: spine}
  - {name: spine1, role: spine}
  - {name: spine2, role: spine}
  - {name: spine3, role: spine}

hosts: {
  h0: leaf0, h1: leaf0, h2: leaf0, h3: leaf0,
  h4: leaf1, h5: leaf1, h6: leaf1, h7: leaf1,
  h8: leaf2, h9: leaf2, h10: leaf2, h11: leaf2,
  h12: leaf3, h13: leaf3, h14: leaf3, h15: leaf3,
  }

links:
  - [leaf0, spine0, {rate: 5mbit}]
  - [leaf0, spine1]
  - [leaf0, spine2]
  - [leaf0, spine3]
  - [leaf1, spine0]
  - [leaf1, spine1]
  - [leaf1, spine2]
  - [leaf1, spine3]
  - [leaf2, spine0]
  - [leaf2, spine1]
  - [leaf2, spine2]
  - [leaf2, spine3]
  - [leaf3, spine0]
  - [leaf3, spine1]
  - [leaf3, spine2]
  - [leaf3, spine3]
