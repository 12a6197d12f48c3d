#!/bin/sh
# Makes the interfaces of PE number $1: a bridge on VNI 100, and a site behind it in a namespace of its own.
set -eu

ip address add "192.0.2.$1/24" dev eth1

ip link add br100 up type bridge
ip link add vni100 up master br100 type vxlan id 100 local "192.0.2.$1" dstport 4789 nolearning

ip netns add site
ip link add site up master br100 type veth peer name eth0 netns site
ip -n site address add "203.0.113.$1/24" dev eth0
ip -n site link set eth0 mtu 1450 up
