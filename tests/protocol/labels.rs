//! Stacks of labels (RFC 8277).

use crate::scene::*;

const MULTIPLE_LABELS: u8 = 8;

fn with_stacks(number: u32, count: u8) -> Pe {
    Pe::new(number).offer(MULTIPLE_LABELS, &[0, 1, 128, count, 0, 2, 128, count])
}

fn routes() -> [Route; 4] {
    ["0.0.0.0/0", "192.0.2.0/24", "::/0", "2001:db8::/48"].map(|prefix| vpn(1, prefix).targets(&[X]))
}

#[test]
fn without_the_capability_a_stack_withdraws_its_route_and_no_other() {
    let (daemon, a, b) = plain_scene();
    assert_eq!(routes()[0].clone().under(&[200]).nlri, hex("70 000c80 000641 0000fde800000001"));
    for p in routes() {
        let other = Route { nlri: [&p.nlri[..11], &[2], &p.nlri[12..]].concat(), ..p.clone() };
        deliver(&a, &b, [&p]);
        a.announce([&p.clone().under(&[200]), &other]);
        expect(&a, &b, [&other], [&p]);
        deliver(&a, &b, [&p]);
        a.withdraw([&p.clone().under(&[300, 200])]);
        expect(&a, &b, [], [&p]);
    }
    wait_shown(&daemon, 1, "/bad-updates/treat-as-withdraw", 4);
    daemon.wait_log(&["127.0.1.1", "several labels"]);
}

#[test]
fn one_label_without_the_bottom_bit_works_with_and_without_the_capability() {
    for source in [Pe::new(1), with_stacks(1, 255)] {
        let daemon = config("").start();
        let (a, b) = (source.connect(&daemon), Pe::new(2).connect(&daemon));
        for p in routes() {
            let bare = p.clone().label_field(100 << 4);
            deliver(&a, &b, [&bare]);
            assert_eq!(b.wait_route(&p), reflected(&p, 1));
            a.withdraw([&bare]);
            expect(&a, &b, [], [&p]);
        }
    }
}

#[test]
fn a_stack_goes_unchanged_to_those_who_take_that_many_labels() {
    let daemon = config("").start();
    let [a, b, c, d] =
        [with_stacks(1, 2), with_stacks(2, 255), with_stacks(3, 2), Pe::new(4)].map(|pe| pe.connect(&daemon));
    assert_eq!(a.open().capability(MULTIPLE_LABELS), Some(hex("000180ff 000280ff")));
    for p in routes() {
        let (two, three) = (p.clone().under(&[200]), p.clone().under(&[300, 200]));
        deliver(&a, &d, [&p]);
        a.announce([&two]);
        expect(&a, &d, [], [&p]);
        assert_eq!(c.wait_path(&p, |path| path.nlri != p.nlri), reflected(&two, 1));
        a.announce([&three]);
        assert_eq!(b.wait_path(&p, |path| path.nlri.len() == three.nlri.len()), reflected(&three, 1));
        c.wait_table([]);
        assert_eq!(daemon.json(&["show", "routes"])[0]["labels"], serde_json::json!([300, 200, 100]));
        a.withdraw([&p.clone().label_field(0x80_0000)]);
        b.wait_table([]);
    }
    a.announce([&routes()[1].clone().under(&[200])]);
    b.wait_route(&routes()[1]);
    let explained = daemon.json(&["explain", "--neighbor", "127.0.1.4", "65000:1", "192.0.2.0/24"]);
    assert_eq!(explained["paths"][0]["reason"], "too-many-labels");
}

#[test]
fn a_withdrawal_that_also_reads_as_a_stack_removes_its_route() {
    let daemon = config("").start();
    let (a, b) = (with_stacks(1, 255).connect(&daemon), Pe::new(2).connect(&daemon));
    let [_, _, _, model] = routes();
    // The RD is 10.0.0.1:1, which begins with this PE's router id.
    let p = Route { nlri: hex("88 000641 00010a0000010001 20010db80003"), ..model.clone() };
    for field in [0x80_0000, 100 << 4] {
        deliver(&a, &b, [&p.clone().label_field(100 << 4)]);
        assert_eq!(b.routes(), [reflected(&p, 1)]);
        a.withdraw([&p.clone().label_field(field), &model.clone().under(&[200])]);
        expect(&a, &b, [], [&p]);
    }
}
