use std::fmt::Debug;
use std::str::FromStr;

use proptest::prelude::*;

use super::*;

fn all_read_as<T: FromStr<Err = String> + PartialEq + Debug>(expected: T, spellings: &[&str]) {
    for text in spellings {
        assert_eq!(text.parse::<T>().as_ref(), Ok(&expected), "{text}");
    }
}

fn refusal<T: FromStr<Err = String> + Debug>(text: &str) -> String {
    text.parse::<T>().unwrap_err()
}

#[test]
fn every_usual_spelling_reads_the_same() {
    let rates = ["10Mbit/s", "10 Mbps", "10mbit", "1.25MB/s", "10Mb/s", "1e4 kbit/s", "10\u{a0}Mbit/s"];
    all_read_as(Rate::from_bps(10_000_000), &rates);
    all_read_as(Time::from_millis(50), &["50ms", "0.05 s", "50_000us", " 50 MS ", "5e-2s"]);
    all_read_as(Time::from_micros(500), &["500us", "500µs", "500μs", ".5ms"]);
    all_read_as(Probability::new(0.007), &["0.7%", "0.007", "0.7 %", "7e-3"]);
    all_read_as(Amount::Packets(100.0), &["100", "100p", "100 packets", "100pkt"]);
    all_read_as(Amount::Bytes(Size::from_bytes(150_000)), &["150kB", "150 KB", "1200kbit"]);
    all_read_as(Size::from_bytes(1 << 20), &["1MiB", "1024 KiB", "1048576"]);
    let range = TimeRange { low: Time::from_millis(50), high: Time::from_millis(150) };
    all_read_as(range, &["50ms..150ms", "50-150ms", "50 – 150 ms", "5e-2s-0.15s", "50..150ms"]);
}

#[test]
fn what_is_ambiguous_is_refused_with_the_choices() {
    assert!(refusal::<Rate>("10").contains("`10Mbit/s` for bits or `10MB/s`"));
    assert!(refusal::<Rate>("10MB").contains("ambiguous"));
    assert!(refusal::<Time>("50").contains("`50ms` or `50s`"));
    assert!(refusal::<Time>("5m").contains("`5ms` or `5min`"));
    assert!(refusal::<Size>("1,500").contains("`1500` if the comma groups thousands, or `1.500`"));
    assert!(refusal::<Amount>("150kb").contains("`150kB` for bytes or `150kbit`"));
    assert!(refusal::<Probability>("5").contains("`5%`"));
    assert!(refusal::<TimeRange>("50...150ms").contains("two dots"));
}

#[test]
fn nonsense_is_refused() {
    for text in ["", "nan", "inf ms", "-1ms", "1e999s", "1e30s", "0.1ns", "1.2.3s", "1s2", "1 000ms"] {
        assert!(text.parse::<Time>().is_err(), "{text}");
    }
    assert!(refusal::<TimeRange>("150ms..50ms").contains("backwards"));
}

proptest! {
    #![proptest_config(crate::testing::seeded(512))]

    #[test]
    fn what_is_printed_reads_back_exactly(value in 0..10_000_000_000_000_u64, shift in 0..44_u32) {
        let value = value >> shift;
        prop_assert_eq!(Time::from_nanos(value).to_string().parse(), Ok(Time::from_nanos(value)));
        prop_assert_eq!(Rate::from_bps(value).to_string().parse(), Ok(Rate::from_bps(value)));
        prop_assert_eq!(Size::from_bytes(value).to_string().parse(), Ok(Size::from_bytes(value)));
    }
}
