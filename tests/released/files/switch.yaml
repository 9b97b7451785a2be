# Every key of a switch's configuration, but for those in switch-f10.yaml.
version: 1
name: released
id: 1
addresses: [10.255.0.1, "fdfc:ffff::1"]
xdp: auto
tolerance: 400us
shared_clock: true
balancing:
  lb: p4te
  rate_control: true
  round_trip: 2ms
  flowlet_gap: 5ms
  probe_period: 8ms
  delta: 4
  rate_window: 30000
  large_after: 200000
policy: path.len
engine: {bandwidth: 50mbit, memory: 64MB, synchronizer: beta}
detection: {busy_interval: 1ms, idle_interval: 50ms, patience: 1ms, window: 100, down_below: 40, up_from: 80}
apps:
  clock: {interval: 50ms, roots: 2, max_drift_ppm: 200, offset: 1ms, drift_ppm: 10.5}
  multicast: {stretch: 3, rules: 32}
recovery: {scheme: none}
routes: [{to: 2, ports: [1]}]
rule_memory: 200
control: {listen: "127.0.0.1:7654", key: fabric.key}
ports:
  - {interface: edge, gateways: [10.0.1.1/24, "fdfc:1::1/64"], hosts: [10.0.1.2]}
  - interface: core
    link: {rate: 10mbit, delay: 1ms, loss: 0.1%, buffer: 40, ecn: 10, mtu: 1400}
