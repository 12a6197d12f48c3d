//! A next hop whose meaning is certain is sent in its standard form.

use crate::scene::*;

#[test]
fn each_form_of_a_next_hop_becomes_the_standard_one_of_its_family() {
    let (_daemon, a, b) = plain_scene();
    let spelled = |form: &str| {
        let parts = [
            ("zero", "0000000000000000"),
            ("RD", "0000fde800000001"),
            ("V4", "c0000201"),
            ("MAPPED", "00000000000000000000ffff"),
            ("V6", "20010db8000000000000000000000001"),
            ("LL", "fe800000000000000000000000000001"),
        ];
        hex(&parts.iter().fold(form.to_owned(), |text, (name, octets)| text.replace(name, octets)))
    };
    let (v4, v6, mac) = (vpn(1, "10.0.0.0/8"), vpn(1, "2001:db8::/32"), mac_route(1, [2; 6], &[]));
    for (route, sent, expected) in [
        (&v4, "V4", "zero V4"),
        (&v4, "RD V4", "zero V4"),
        (&v4, "MAPPED V4", "zero V4"),
        (&v4, "V6", "zero V6"),
        (&v4, "V6 LL", "zero V6 zero LL"),
        (&v4, "RD V6 RD LL", "zero V6 zero LL"),
        (&v6, "V4", "zero MAPPED V4"),
        (&v6, "zero V4", "zero MAPPED V4"),
        (&v6, "V6", "zero V6"),
        (&v6, "RD V6", "zero V6"),
        (&v6, "zero V6 LL", "zero V6 zero LL"),
        (&mac, "zero V4", "V4"),
        (&mac, "RD V6", "V6"),
        (&mac, "V6 LL", "V6 LL"),
    ] {
        let p = route.clone().targets(&[X]).next_hop(&spelled(sent));
        deliver(&a, &b, [&p]);
        assert_eq!(b.wait_route(&p).next_hop, spelled(expected), "{sent}");
        a.withdraw([&p]);
        expect(&a, &b, [], [&p]);
    }
}
