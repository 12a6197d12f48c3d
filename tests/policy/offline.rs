//! `vpnrr check --against`.

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::scene::*;

/// The files of a review, with no reflector running.
struct Review(TempDir);

impl Review {
    /// `table.mrt` has 10 routes of X, 20 of Y and 30 of Z from PE 1, taken under `running.toml`.
    fn new(running: &Config) -> Self {
        let (review, daemon) = (Self(tempfile::tempdir().unwrap()), running.start());
        let [a] = connect(&daemon, [1]);
        a.announce(&[1, 2, 3].map(|number| spread(20 * number, 10 * number, rt(number))).concat());
        a.sync();
        assert_eq!(daemon.value("dump table.mrt")["paths"], 60);
        review.write("table.mrt", fs::read(daemon.path("table.mrt")).unwrap());
        review.write("running.toml", running.text());
        review
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), contents).unwrap();
    }

    fn check(&self, new: &Config, options: &str) -> Output {
        self.write("new.toml", new.text());
        let arguments = ["check", "--config", "new.toml"].into_iter().chain(options.split_whitespace());
        Command::new(VPNRR).args(arguments).current_dir(&self.0).output().unwrap()
    }

    #[track_caller]
    fn preview(&self, new: &Config, options: &str) -> Value {
        let output = self.check(new, &format!("--json {options}"));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["preview"].take()
    }
}

/// PE 1's routes of one RT are rejected, and those of Z are coloured for PE 2. PE 3 is bound to X.
fn barring(number: u32, base: &Config) -> Config {
    let inward = policy("in", &[&format!("match.route-target = '65000:{number}'; then = 'reject'")]);
    let outward = policy("out", &["match.route-target = '65000:3'; set.color = 100"]);
    let config = base.clone().table(&inward).table(&outward);
    config.pe(1, "import = 'in'").pe(2, "export = 'out'").pe(3, "route-targets = '65000:1'\nfamilies = 'vpnv4'")
}

#[test]
fn without_a_baseline_the_file_is_compared_with_itself_without_policies() {
    let base = Config::new();
    let (review, new) = (Review::new(&barring(1, &base)), barring(2, &base));
    assert_eq!(effects(&review.preview(&new, "--against table.mrt")), [("127.0.1.2", [0, 20, 30])]);
    let text = String::from_utf8(review.check(&new, "--against table.mrt").stdout).unwrap();
    for line in ["new.toml is valid:", "127.0.1.2 lose 20", "127.0.1.2 see changed 30"] {
        assert_line(&text, line);
    }
}

#[test]
fn with_a_baseline_the_preview_is_that_of_a_reload_from_it() {
    let (base, options) = (Config::new(), "--against table.mrt --baseline running.toml");
    let review = Review::new(&barring(1, &base));
    assert_eq!(effects(&review.preview(&barring(1, &base), options)), []);
    let preview = review.preview(&barring(2, &base).pe(2, "export = 'out'\nhold-time = 30"), options);
    assert_eq!(effects(&preview), [("127.0.1.2", [10, 20, 0]), ("127.0.1.3", [10, 0, 0])]);
    assert_eq!(preview["resets"], json!([{ "neighbor": "127.0.1.2", "causes": ["hold-time"] }]));
    assert_eq!(preview["warnings"], json!([]));
    let warnings = review.preview(&barring(1, &base).set("shards = 2"), options)["warnings"].to_string();
    assert!(warnings.contains("a reload would be refused: shards"), "{warnings}");
}

#[test]
fn a_dump_that_cannot_be_used_is_refused() {
    let config = barring(1, &Config::new());
    let review = Review::new(&config);
    review.write("empty.mrt", "");
    review.write("bad.toml", "asn = 'none'");
    for (options, words) in [
        ("--against missing.mrt", "missing.mrt: No such file"),
        ("--against running.toml", "running.toml: it is not an MRT file"),
        ("--against empty.mrt", "empty.mrt"),
        ("--against .", "not a regular file"),
        ("--against table.mrt --baseline bad.toml", "bad.toml"),
        ("--baseline running.toml", "--against"),
    ] {
        assert_refused(&review.check(&config, options), 2, words);
    }
    assert_refused(&review.check(&config.without(address(1)), "--against table.mrt"), 2, "none of its routes");
}

#[test]
fn a_dump_that_is_cut_short_is_used_with_a_warning() {
    let base = Config::new().pes(1..=2, "");
    let review = Review::new(&base);
    let dump = fs::read(review.0.path().join("table.mrt")).unwrap();
    review.write("cut.mrt", &dump[..dump.len() - 1]);
    let preview = review.preview(&between("export", &["then = 'reject'"], &base), "--against cut.mrt");
    assert_eq!(effects(&preview), [("127.0.1.2", [0, 59, 0])]);
    assert!(preview["warnings"][0].as_str().unwrap().starts_with("left out of the dump"), "{preview}");
}
