use super::*;
use crate::link::{Limit, LinkConfig};
use crate::units::Size;

const BASE: &str = "duration = '10s'\n[link]\nrate = '10Mbit/s'\n[flows.a]\ncount = 2\n";

/// The link that the keys of a `[link]` table make, for 1500-byte packets.
pub fn link_config(keys: &str) -> LinkConfig {
    let draft = Draft::parse("test", &format!("[link]\n{keys}")).unwrap();
    draft.check_for(Purpose::Relay, &Catalog::default()).unwrap().points[0].setup.network.links[0].clone()
}

/// The scenario in `toml` with the overrides `sets`.
pub fn check(toml: &str, sets: &[&str]) -> crate::Result<Scenario> {
    let mut draft = Draft::parse("s.toml", toml)?;
    sets.iter().try_for_each(|set| draft.set(set).map(drop))?;
    draft.check(&Catalog::default())
}

fn refusal(toml: &str, sets: &[&str]) -> String {
    check(toml, sets).unwrap_err().to_string()
}

#[test]
fn a_mistake_is_shown_with_its_file_line_and_fix() {
    for (from, to, expected) in [
        ("count", "cuont", "s.toml:5: flows.a.cuont: unknown key; did you mean `count`?\n    5 | cuont = 2"),
        ("rate", "rat", "s.toml:3: link.rat: unknown key; did you mean `rate`?"),
        ("[link]", "[lnik]", "s.toml:2: lnik: unknown key; did you mean `link`?"),
        (
            "count = 2",
            "protocol = 'rneo'",
            "s.toml:5: flows.a.protocol: unknown protocol `rneo`; did you mean `reno`?",
        ),
        ("'10Mbit/s'", "10Mbit/s", "did you mean rate = \"10Mbit/s\"?"),
        ("rate = ", "rate =\u{a0}", "no-break space"),
        ("'10s'", "10", "s.toml:1: duration: `10` has no unit"),
        ("count = 2", "packet_size = 1,500", "`1500` if the comma groups thousands"),
        ("[flows.a]", "[flows]", "s.toml:5: flows.count is not a named table"),
    ] {
        let message = refusal(&BASE.replace(from, to), &[]);
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn nonsense_is_refused_with_the_reason() {
    for (set, reason) in [
        ("link.rate=0", "above zero"),
        ("link.aqm={kind='red', min_th=90}", "must be below max_th"),
        ("link.aqm={kind='vrc', target=101}", "above the buffer"),
        ("warmup=10s", "leaves nothing to measure"),
        ("flows.a.packet_size=40", "no room past the headers"),
        ("link.loss=nan", "not a finite number"),
        ("link.jitter=1ms", "raise the delay"),
        ("link.buffer=1000B", "too little for one packet"),
        ("link.buffer=1e9", "above the limit"),
        ("flows.a.count=2e6", "limit is 1000000 flows"),
        ("flows.a.count=0", "flows: missing"),
        ("flows.a.protocol=udp", "no rate of its own"),
        ("flows.a.stop=0s", "after start"),
        ("link.schedule=[{at='2s', rate=0}, {at='1s', rate=0}]", "must come after"),
        ("hosts.relay=-oProxyCommand=x", "as ssh takes it"),
        ("repeat=1e6", "limit is 100000 runs"),
    ] {
        let message = refusal(BASE, &[set]);
        assert!(message.contains(reason), "{set}: {message}");
    }
    assert!(refusal(BASE, &["link.delay=30ms", "flows.a.rtt=50ms"]).contains("below the 60ms"));
}

#[test]
fn buffers_in_bytes_time_and_bdp_agree() {
    for buffer in ["125kB", "100ms", "1bdp"] {
        let scenario = check(BASE, &[&format!("link.buffer={buffer}"), "flows.a.rtt=50-150ms"]).unwrap();
        assert_eq!(scenario.points[0].setup.network.links[0].limit, Limit::Bytes(Size::from_bytes(125_000)));
    }
}

#[test]
fn the_way_back_keeps_the_forward_delay_unless_it_has_its_own() {
    let round_trip =
        |reverse| check(BASE, &["link.delay=10ms", reverse]).unwrap().points[0].setup.network.round_trip();
    assert_eq!(round_trip("reverse.rate=1Mbit/s"), Time::from_millis(20));
    assert_eq!(round_trip("reverse.delay=0"), Time::from_millis(10));
}

#[test]
fn a_sweep_gives_every_combination_and_an_override_pins_its_key() {
    let toml = format!(
        "repeat = 2\n{BASE}[sweep]\nflows.a.count = [1, 2, 3]\n'link.aqm' = ['RED', {{ kind = 'vrc' }}]"
    );
    let scenario = check(&toml, &[]).unwrap();
    assert_eq!(scenario.run_count(), 12);
    let fourth = scenario.runs().nth(3).unwrap();
    assert_eq!((fourth.seed, fourth.point.setup.network.links[0].aqm_name), (2, "vrc"));
    assert_eq!(
        serde_json::json!(fourth.point.params),
        serde_json::json!({"flows.a.count": 1, "link.aqm": {"kind": "vrc"}})
    );
    assert_eq!(check(&toml, &["flows.a.count=7"]).unwrap().run_count(), 4);
    assert_eq!(check(&toml, &["sweep.link.loss=[0, '1%']"]).unwrap().run_count(), 24);
}

#[test]
fn a_case_sets_several_keys_together() {
    let toml = format!(
        "{BASE}[[sweep.case]]\nname = 'x'\n[[sweep.case]]\nname = 'y'\nlink.delay = '1ms'\nflows.b.count = 5"
    );
    let scenario = check(&toml, &["case=y"]).unwrap();
    let setup = &scenario.points[0].setup;
    assert_eq!(
        (scenario.run_count(), setup.groups.len(), setup.network.round_trip()),
        (1, 2, Time::from_millis(2))
    );
}

#[test]
fn a_printed_scenario_means_the_same_when_read_again() {
    let sweeps = ["seed=1", "sweep.link.aqm.kind=['vrc', 'red']", "sweep.flows.a.packet_size=[500, 1000]"];
    let swept = sweeps.map(|sweep| check(BASE, &[sweep, "link.delay=3ms"]).unwrap());
    let bundled = bundled::all().map(|(_, toml)| check(toml, &[]).unwrap());
    for scenario in bundled.chain(swept) {
        let resolved = |scenario: &Scenario| {
            scenario.points.iter().map(|point| point.setup.resolved.clone()).collect::<Vec<_>>()
        };
        assert_eq!(resolved(&check(&scenario.to_string(), &[]).unwrap()), resolved(&scenario));
    }
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let folder = tempfile::tempdir().unwrap();
    let read = |bytes: &[u8]| {
        std::fs::write(folder.path().join("s.toml"), bytes).unwrap();
        Draft::open(folder.path().join("s.toml")).unwrap().check(&Catalog::default()).unwrap().to_string()
    };
    let text = format!("# café\n{BASE}start = '500µs'");
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let variants = [
        format!("\u{feff}{text}").into_bytes(),
        text.replace('\n', " \r\n\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        text.chars().map(|letter| letter as u8).collect(),
    ];
    for bytes in variants {
        assert_eq!(read(&bytes), read(text.as_bytes()));
    }
}
