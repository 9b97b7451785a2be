# Every key of an update file.
version: 1
topology: topology.yaml
mode: tunnel
switch_delay: {default: 1ms, s2: 5ms}
rule_memory: {default: 100, s3: 50}
flows:
  - name: there
    from: h0
    to: h1
    port: 5201
    split: connection
    current: [{path: [s1, s2, s4], rate: 2mbit}]
    target: [{path: [s1, s2, s4], rate: 1mbit}, {path: [s1, s3, s4], rate: 1mbit}]
  - {name: back, from: h1, to: h0, split: packet, target: [{path: [s4, s3, s1], rate: 1mbit}]}
