# One switch on a server's own interfaces: sudo francis switch --config examples/switch.yaml
version: 1
name: rack1
id: 1                                     # unique in the fabric, below 8192
addresses: [10.255.0.1, "fdfc:ffff::1"]   # optional: what traceroute shows for this switch

ports:
  # A port with gateways leads to hosts. They use these addresses as their default routes.
  - interface: enp1s0f0
    gateways: [10.0.1.1/24, "fdfc:1::1/64"]
    hosts: [10.0.1.2]                     # optional: looked up at start

  # A port with none leads to another francis switch, which is found on the wire.
  - interface: enp1s0f1
  - interface: enp1s0f2
    link: {rate: 1gbit, delay: 2ms}       # optional: applies to what this port sends
