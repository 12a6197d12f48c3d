//! Non-transitive extended communities towards eBGP.

use crate::scene::*;

const LINK_BANDWIDTH: Rt = [0x40, 0x04, 0xfd, 0xe8, 0x4e, 0x95, 0x02, 0xf9];
const IPV6_EXTENDED_COMMUNITIES: u8 = 25;

#[test]
fn they_cross_ebgp_only_to_neighbours_that_have_the_key() {
    let sending = config("asn = 64502\nsend-non-transitive = true");
    let daemon = sending.clone().pe(3, "asn = 64503").start();
    let external = |number| Pe::new(number).asn(64500 + number).connect(&daemon);
    let (a, b, c) = (Pe::new(1).connect(&daemon), external(2), external(3));
    let p = route(1, &[X, LINK_BANDWIDTH]).with(OPTIONAL_TRANSITIVE, IPV6_EXTENDED_COMMUNITIES, &[0x40; 20]);
    a.announce([&p]);
    let leaving = |route: &Route| route.clone().through(&[ASN]).without(attribute::LOCAL_PREF);
    assert_eq!(b.wait_route(&p), leaving(&p));
    assert_eq!(c.wait_route(&p), leaving(&route(1, &[X])));

    daemon.reload(&sending.pe(3, "asn = 64503\nsend-non-transitive = true"));
    assert_eq!(c.wait_notification().cause(), (6, 6));
    assert_eq!(external(3).wait_route(&p), leaving(&p));
}
