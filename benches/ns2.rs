//! Prints our figures beside ns-2's, as a Markdown table.
//!
//! `cargo bench --bench ns2 -- [FILE.csv] [TEXT]` takes the rows from a file, or only those that hold a text.

#[path = "../tests/ns2/dumbbell.rs"]
mod dumbbell;

use std::process::ExitCode;

fn main() -> ExitCode {
    let (files, filters): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).filter(|arg| arg != "--bench").partition(|arg| arg.ends_with(".csv"));
    let csv = files
        .first()
        .map_or(dumbbell::EXPECTED.into(), |file| std::fs::read_to_string(file).expect("a readable file"));
    println!("| options | {} |\n|{}", dumbbell::FIGURES.map(|(name, ..)| name).join(" | "), "---|".repeat(7));
    let (mut met, mut missed) = (0, 0);
    for row in dumbbell::rows(&csv).filter(|row| filters.iter().all(|text| row.options.contains(text))) {
        let ours = row.measure().unwrap_or_else(|error| {
            eprintln!("{error}");
            vec![f64::NAN; dumbbell::FIGURES.len()]
        });
        let cells = ours.iter().zip([1, 1, 3, 4, 0, 0]).enumerate().map(|(figure, (&ours, decimals))| {
            let cell = format!("{ours:.decimals$} / {:.decimals$}", row.expected[figure]);
            if row.agrees(figure, ours) { cell } else { format!("**{cell}**") }
        });
        println!("| {} | {} |", row.options, cells.collect::<Vec<_>>().join(" | "));
        let agrees = ours.iter().enumerate().all(|(figure, &ours)| row.agrees(figure, ours));
        *(if agrees { &mut met } else { &mut missed }) += 1;
    }
    println!(
        "\nEach cell is Narrows / ns-2, bold if outside the tolerance. {met} rows are met and {missed} are not."
    );
    ExitCode::from(u8::from(missed > 0))
}
