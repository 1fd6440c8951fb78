//! The speed and memory of virtual time.

use crate::tools::{HERE, Timed, figure, is_installed, median, reno, row, timed};

/// `scale` times the publications' link and flows, under RED.
fn dumbbell(scale: u32, seconds: u32) -> Timed {
    let (rate, buffer, low, high) = (10 * scale, 100 * scale, 20 * scale, 80 * scale);
    let link = format!(
        "[link]\nrate = '{rate}Mbit/s'\nbuffer = {buffer}\naqm = {{ kind = 'red', min_th = {low}, max_th = {high} }}"
    );
    timed(
        "\"$0\" run s.toml --clock virtual --json",
        &[("s.toml", &format!("duration = '{seconds}s'\n{link}\n{}", reno(100 * scale)))],
    )
}

fn nanos_per_packet(run: &Timed) -> f64 {
    run.seconds * 1e9 / figure(&run.output, "/runs/0/links/0/arrived_pkt")
}

pub fn against_ns2() {
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..3 {
        ours.extend([0; 3].map(|_| dumbbell(1, 1000).seconds));
        let ns2 = is_installed("ns")
            .then(|| timed(&format!("ns {HERE}/dumbbell.tcl aqm=red flows=100 duration=1000"), &[]));
        theirs.push(ns2.map_or(f64::NAN, |run| run.seconds));
    }
    let (ours, theirs) = (median(ours), median(theirs));
    row(
        "virtual time: 100 Reno flows, red, 1000 s",
        &format!("{ours:.3} s"),
        &format!("ns-2: {theirs:.2} s"),
        Some(theirs / ours),
    );
}

pub fn scaling() {
    let (short, long, many) = (dumbbell(1, 1000), dumbbell(1, 10_000), dumbbell(1000, 10));
    let describe = |run: &Timed| {
        format!("{:.2} s, {:.0} ns a packet, {:.0} MB", run.seconds, nanos_per_packet(run), run.megabytes)
    };
    row(
        "virtual time: ten times the duration",
        &describe(&long),
        &describe(&short),
        Some(long.seconds / short.seconds),
    );
    let ratio = nanos_per_packet(&many) / nanos_per_packet(&long);
    row(
        "virtual time: 100,000 flows",
        &describe(&many),
        &format!("100 flows: {:.0} ns a packet", nanos_per_packet(&long)),
        Some(ratio),
    );
}
