# The short form of schemes, and every kind of event.
version: 1
topology: topology.yaml
schemes: [ecmp, "p4te:off"]
duration: 5s
udp: [{from: h0, to: h1, rate: 1mbit}]
events:
  - {at: 1s, do: link down s1 s2}
  - {at: 1s, do: link blackhole s5 s6 --one-way}
  - {at: 2s, do: link up s1 s2 --index 0}
  - {at: 2s, do: link set s1 s2 --delay 1ms}
  - {at: 3s, do: node down s7}
  - {at: 3s, do: node up s7}
  - {at: 4s, do: update update.yaml --scheduler oneshot}
  - {at: 4s, do: drain s6}
  - {at: 4500ms, do: undrain s6}
