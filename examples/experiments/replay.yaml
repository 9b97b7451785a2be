# Replays a topology file and a flow file of the ns-3 simulators HPCC and ConWeave.
#   sudo francis run examples/experiments/replay.yaml
version: 1
title: A replay of an ns-3 flow file
topology: ../topologies/leafspine.ns3.txt
flows: replay-flows.txt
lab: {dilate: auto, cc: reno, rto_min: 1ms}
schemes: [ecmp, flowlet]
