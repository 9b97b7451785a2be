# The keys that cannot be in one file with `routes`.
version: 1
name: released
id: 1
xdp: generic
balancing: {lb: wecmp}
recovery: {scheme: f10+francis, tree: abfattree4, pushback: false}
control: {listen: "127.0.0.1:7654", key: fabric.key}
ports:
  - {interface: edge, gateways: [10.0.1.1/24]}
  - {interface: core, link: {rate: 10mbit}}
