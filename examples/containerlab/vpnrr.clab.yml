# vpnrr and two FRR PEs. See docs/containers.md.
#
# The BGP sessions cross the management network. The one link carries VXLAN, so the reflector is off the forwarding path.
name: vpnrr

mgmt:
  network: vpnrr
  ipv4-subnet: 198.51.100.0/24

topology:
  nodes:
    rr:
      kind: linux
      image: vpnrr
      image-pull-policy: never
      mgmt-ipv4: 198.51.100.10
      binds:
        - rr:/etc/vpnrr:ro
    pe1:
      kind: linux
      image: vpnrr-frr
      image-pull-policy: never
      mgmt-ipv4: 198.51.100.11
      binds:
        - pe1.conf:/etc/frr/frr.conf:ro
        - interfaces.sh:/interfaces.sh:ro
      exec:
        - sh /interfaces.sh 1
    pe2:
      kind: linux
      image: vpnrr-frr
      image-pull-policy: never
      mgmt-ipv4: 198.51.100.12
      binds:
        - pe2.conf:/etc/frr/frr.conf:ro
        - interfaces.sh:/interfaces.sh:ro
      exec:
        - sh /interfaces.sh 2
  links:
    - endpoints: ["pe1:eth1", "pe2:eth1"]
