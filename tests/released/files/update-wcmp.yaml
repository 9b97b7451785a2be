version: 1
topology: topology.yaml
mode: wcmp
flows:
  - name: there
    from: h0
    to: h1
    current: [{path: [s1, s2, s4], rate: 2mbit}]
    target: [{path: [s1, s3, s4], rate: 2mbit}]
