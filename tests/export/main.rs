//! What the running daemon tells other tools, by BMP and in MRT dumps, and the replay of MRT files.

#[path = "../common/mod.rs"]
mod common;

mod bmp;
mod collector;
mod families;
mod mrt;
mod other_tools;
mod samples;

use common::*;

/// Routes of every default family, with attributes that the reflector adds to or leaves alone.
fn assorted(number: u32) -> Vec<Route> {
    let ipv6_next_hop = [vec![0; 8], octets("2001:db8::7")].concat();
    let routes = [
        vpn(number, "10.1.0.0/24").label(1000 + number).med(5).through(&[64512, 4_200_000_000]),
        vpn(number, "10.2.0.0/16").originator([10, 9, 9, 9]).cluster_list(&[[10, 8, 8, 8]]),
        vpn(number, "0.0.0.0/0").next_hop(&ipv6_next_hop),
        vpn(number, "2001:db8:1::/48").communities(&[0xfde8_0001]),
        mac_route(number, [2, 0, 0, 0, 0, 1], &[10, 0, 0, 1]),
    ];
    routes.map(|route| route.targets(&[rt(number)])).into()
}
