name: fabric
topology:
  defaults:
    kind: linux
  groups:
    routers:
      kind: arista_ceos
  nodes:
    leaf-a:
      group: routers
    leaf-b:
      group: routers
    spine-a:
      group: routers
    web:
    db:
  links:
    - endpoints: ["leaf-a:eth1", "spine-a:eth1"]
    - type: veth
      endpoints:
        - node: leaf-b
          interface: eth1
        - node: spine-a
          interface: eth2
    - endpoints: ["web:eth1", "leaf-a:eth2"]
    - endpoints: ["db:eth1", "leaf-b:eth2"]
