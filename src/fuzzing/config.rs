//! The configuration file, in any encoding.

use std::time::Instant;

use super::messages::body_of;
use crate::config::Config;
use crate::config::text::Source;
use crate::session::{Action, ConnectionId, Direction, Session, SessionConfig};
use crate::wire::{MessageType, Open};

pub(super) fn read(bytes: &[u8]) -> bool {
    let text = Source::decode(None, bytes).map(|source| source.text().to_owned());
    // No input may make us open a file, also not by a key that is spelled with escapes.
    if text.as_ref().is_ok_and(|text| text.to_lowercase().contains("file") || spells_key_with_escapes(text)) {
        return false;
    }
    match text.and_then(|text| text.parse::<Config>()) {
        Ok(config) => {
            assert!(config.to_json().is_object());
            assert!(config.warnings().iter().all(|warning| !warning.contains(char::is_control)));
            let settings =
                config.neighbors.iter().map(|it| &it.settings).chain(config.ranges.iter().map(|it| &it.settings));
            for settings in settings {
                check_open(SessionConfig::for_neighbor(&config, settings));
            }
            true
        }
        Err(error) => {
            let words = error.to_string();
            assert!(!words.contains(|it: char| it.is_control() && it != '\n'), "{words:?}");
            false
        }
    }
}

fn spells_key_with_escapes(text: &str) -> bool {
    text.lines().any(|line| line.rsplit_once('=').is_some_and(|(keys, _)| keys.contains('\\')))
}

/// Whatever the file allows, the wire can carry unchanged and a peer accepts.
fn check_open(config: SessionConfig) {
    let (mut session, now) = (Session::new(SessionConfig { passive: true, ..config.clone() }), Instant::now());
    session.start(now);
    session.connected(ConnectionId(0), Direction::Outbound, now);
    let Some(Action::Send(_, message)) = session.poll_action() else { panic!("no OPEN") };
    let open = Open::decode(body_of(&message, MessageType::Open)).unwrap();
    assert_eq!((open.asn, open.capabilities), (config.local_as, config.capabilities));
    assert_eq!(u64::from(open.hold_time), config.hold_time.as_secs());
    assert!(open.asn.0 != 0 && !open.router_id.is_unspecified() && !matches!(open.hold_time, 1 | 2));
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let minimal = include_str!("../../examples/minimal.toml");
    let timers = "asn = '1.10'\r\nrouter-id = '192.0.2.1'\r\n[[neighbor]]\r\naddress = 'fe80::%eth1/64'\r\n\
        hold-time = 3\r\nrestart-time = '1h'\r\nlong-lived-stale-time = 86400\r\nadd-path = 2\r\n\
        asn = '9-1.11'\r\nlocal-as = 10\r\n\
        orf = ['rd']\r\nmax-routes-per-rd = 10\r\nfamilies = ['evpn', 'RTC']\r\nmd5-secret = \"a\\tb\"\r\n";
    let terms = "asn = 1\nrouter-id = '192.0.2.1'\n[group.g]\nimport = ['p', 'q']\n[as-path-set]\ns = '^1(_[2-9]+)*$'\n\
        [[neighbor]]\naddress = 'fe80::2%eth1'\ngroup = 'g'\n[[policy.p]]\nthen = 'accept'\n\
        match = { group = 'g', as-path-set = 's', rd = '*:1-9', not.med = 'ge 5', all.community = ['*:1', '2:*'] }\n\
        set = { prepend.repeat = 2, next-hop = '::1', ext-community = 'soo:1:2', remove-large-community = '1:*:2-3' }\n\
        [[policy.q]]\nmatch = { mac = '0000.5e00.0000/24', vni = '1..9', ext-community = ['0x06*', 'mark:1'] }\n";
    let examples = [
        include_str!("../../examples/option-c.toml"),
        include_str!("../../examples/share-1.toml"),
        include_str!("../../examples/policy-color.toml"),
        include_str!("../../examples/policy-rt-rewrite.toml"),
        include_str!("../../examples/policy-bogons.toml"),
    ];
    // Without their comments, where mutations would change nothing.
    let bare = |text: &str| text.lines().filter_map(|line| line.split('#').next()).collect::<Vec<_>>().join("\n");
    let utf16 = format!("\u{feff}{}", bare(minimal)).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = examples.into_iter().chain([minimal]).map(bare).chain([timers, terms].map(str::to_owned));
    texts.map(String::into_bytes).chain([utf16]).collect()
}
