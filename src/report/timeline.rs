//! Figures over time, from a run's CSV files.

use std::collections::HashMap;

use indexmap::IndexSet;

use super::axis::{Axis, RATE};
use super::figure::{Figure, Series};
use super::layout::{Entry, Slice};
use super::palette::Style;
use crate::units::Time;

/// Rates and shares are counts of few packets, so they are averaged down to this many points.
const SMOOTH_POINTS: usize = 300;
/// With several lines, each group has figures of its own; with one, a line of its own.
const MOST_GROUP_FIGURES: usize = 4;
const MOST_GROUP_LINES: usize = 20;

/// Columns of numbers by name, NaN where a cell is empty.
#[derive(Default)]
struct Columns(HashMap<String, Vec<f64>>);

impl Columns {
    /// Deals the rows in turn to `stride` sets of columns. A file that cannot be read has no columns.
    fn read(entry: &Entry, file: &str, stride: usize) -> Vec<Self> {
        let path = entry.source.folder.run_folder(entry.run.number).join(format!("{file}.csv"));
        let read = || {
            let mut reader = csv::Reader::from_path(&path)?;
            let names = reader.headers()?.clone();
            let mut parts = vec![vec![Vec::new(); names.len()]; stride];
            for (row, part) in reader.records().zip((0..stride).cycle()) {
                let row = row?;
                parts[part]
                    .iter_mut()
                    .zip(&row)
                    .for_each(|(column, cell)| column.push(cell.parse().unwrap_or(f64::NAN)));
            }
            let named = |columns| Self(names.iter().map(String::from).zip(columns).collect());
            csv::Result::Ok(parts.into_iter().map(named).collect())
        };
        read().unwrap_or_else(|_| (0..stride).map(|_| Self::default()).collect())
    }

    fn get(&self, name: &str) -> &[f64] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }

    /// The time-weighted mean of a column, in at most `points` points.
    fn mean(&self, name: &str, points: usize) -> Vec<(f64, f64)> {
        let (times, values) = (self.get("time_s"), self.get(name));
        self.ratio(points, |row| {
            let span = times[row] - row.checked_sub(1).map_or(0.0, |before| times[before]);
            values.get(row).filter(|value| value.is_finite()).map(|value| (value * span, span))
        })
    }

    /// Drops and marks as a share of arrivals.
    fn signalled(&self, points: usize) -> Vec<(f64, f64)> {
        let [arrived, dropped, marked] =
            ["arrived_pkt", "dropped_pkt", "marked_pkt"].map(|name| self.get(name));
        self.ratio(points, |row| Some((dropped.get(row)? + marked.get(row)?, *arrived.get(row)?)))
    }

    /// For each stretch of rows, the sum of their first parts over the sum of their second.
    fn ratio(&self, points: usize, parts: impl Fn(usize) -> Option<(f64, f64)>) -> Vec<(f64, f64)> {
        let times = self.get("time_s");
        let stretch = times.len().div_ceil(points).max(1);
        let point = |start: usize| {
            let end = (start + stretch).min(times.len());
            let (above, below) = (start..end)
                .filter_map(&parts)
                .fold((0.0, 0.0), |sum, part| (sum.0 + part.0, sum.1 + part.1));
            (times[end - 1], if below > 0.0 { above / below } else { f64::NAN })
        };
        (0..times.len()).step_by(stretch).map(point).collect()
    }
}

/// An entry with one of its time series.
type Loaded<'a> = (&'a Entry<'a>, Columns);

struct Timeline {
    points: usize,
    warmup: f64,
    figures: Vec<Figure>,
}

/// With `each_alone`, every line's queue also gets a figure to itself.
pub(super) fn figures(slice: &Slice, points: usize, each_alone: bool) -> Vec<Figure> {
    let mut timeline = Timeline { points, warmup: 0.0, figures: Vec::new() };
    let runs = || slice.entries.iter().map(|entry| entry.run);
    let [links, reverse] =
        [runs().map(|run| run.links.len()).max(), runs().map(|run| run.reverse.len()).max()];
    for (word, count) in [("link", links.unwrap_or(0)), ("reverse", reverse.unwrap_or(0))] {
        for index in 0..count {
            let suffix = match (word, count) {
                ("link", 1) => String::new(),
                (_, 1) => format!(", {word}"),
                _ => format!(", {word} {index}"),
            };
            let load = |&entry| (entry, Columns::read(entry, &format!("{word}{index}"), 1).remove(0));
            timeline.add_link(&slice.entries.iter().map(load).collect::<Vec<_>>(), &suffix, each_alone);
        }
    }
    timeline.add_groups(slice);
    timeline.figures
}

impl Timeline {
    fn smooth(&self) -> usize {
        self.points.min(SMOOTH_POINTS)
    }

    /// The warm-up is shaded only where all lines have the same.
    fn find_warmup<'a>(&mut self, loaded: impl Iterator<Item = (&'a Entry<'a>, &'a Columns)>) {
        let warmups =
            loaded.filter_map(|(entry, columns)| Some(columns.get("time_s").last()? - entry.run.measured_s));
        self.warmup =
            warmups.reduce(|a, b| if (a - b).abs() < 1e-3 { a } else { 0.0 }).unwrap_or(0.0).max(0.0);
    }

    /// Averaging hides fast swings, so the axis says how much of it there is.
    fn add(&mut self, title: &str, mut y: Axis, series: Vec<Series>) {
        let steps =
            series.iter().filter_map(|series| series.x.first().map(|&step| Time::from_secs_f64(step)));
        if let Some((least, most)) = steps.clone().min().zip(steps.max()) {
            y.title +=
                &format!(", {}{} s means", if least < most { "up to " } else { "" }, most.as_secs_f64());
        }
        let figure = Figure::new(title, title, Axis::new("Time", "s"), y, series);
        self.figures.extend(figure.map(|figure| Figure { warmup: self.warmup, ..figure }));
    }

    fn add_link(&mut self, loaded: &[Loaded], suffix: &str, each_alone: bool) {
        self.find_warmup(loaded.iter().map(|(entry, columns)| (*entry, columns)));
        let (fine, smooth, is_alone) = (self.points, self.smooth(), loaded.len() == 1);
        let lines = |alone: &str, points: &dyn Fn(&Columns) -> Vec<(f64, f64)>| {
            let line = |(entry, columns): &Loaded| {
                Series::line(if is_alone { alone } else { &entry.name }, entry.style.solid(), points(columns))
            };
            loaded.iter().map(line).collect::<Vec<_>>()
        };
        let queue_axis = || Axis::new("Queue", "packets");
        let queue =
            lines("queue", &|columns| columns.mean("queue_mean_pkt", if is_alone { fine } else { smooth }));
        self.add(&format!("Queue{suffix}"), queue_axis(), queue);

        let mut rates = lines("input", &|columns| columns.mean("input_bps", smooth));
        let mut capacities: Vec<Series> = Vec::new();
        for (entry, columns) in loaded {
            let name =
                if capacities.is_empty() { "capacity".into() } else { format!("capacity, {}", entry.name) };
            let capacity = Series::line(&name, Style::REFERENCE, columns.mean("capacity_bps", smooth));
            if capacity.y.iter().any(|&rate| rate > 0.0)
                && !capacities.iter().any(|other| agree(other, &capacity))
            {
                capacities.push(capacity);
            }
        }
        rates.extend(capacities);
        self.add(&format!("Input rate against capacity{suffix}"), Axis::new("Rate", RATE), rates);

        let mut signals = lines("arrivals dropped or marked", &|columns| columns.signalled(smooth));
        if let [(_, columns)] = loaded {
            let probability = columns.mean("aqm_probability", smooth);
            signals.push(Series::line("the AQM's probability", Style::REFERENCE, probability));
        }
        self.add(&format!("Signal probability{suffix}"), Axis::new("Probability", "").at_most(1.0), signals);

        if each_alone && !is_alone {
            let first = self.figures.len();
            for (entry, columns) in loaded {
                let line =
                    Series::line(&entry.name, entry.style.solid(), columns.mean("queue_mean_pkt", fine));
                self.add(&format!("Queue{suffix}: {}", entry.name), queue_axis(), vec![line]);
            }
            // They are there to be compared, so they share a scale.
            let top = self.figures[first..].iter().map(|figure| figure.y.range[1]).fold(0.0, f64::max);
            self.figures[first..].iter_mut().for_each(|figure| figure.y.range[1] = top);
        }
    }

    fn add_groups(&mut self, slice: &Slice) {
        let loaded: Vec<_> = slice
            .entries
            .iter()
            .map(|&entry| (entry, Columns::read(entry, "groups", entry.run.groups.len())))
            .collect();
        self.find_warmup(loaded.iter().filter_map(|(entry, groups)| Some((*entry, groups.first()?))));
        let kinds = [
            ("goodput_bps", Axis::new("Goodput", RATE), self.smooth()),
            (
                "window_pkt",
                Axis::new("Mean window", "packets"),
                if loaded.len() == 1 { self.points } else { self.smooth() },
            ),
        ];
        for (column, axis, points) in kinds {
            if let [(entry, groups)] = loaded.as_slice() {
                let lines = entry.run.groups.keys().zip(groups).take(MOST_GROUP_LINES).enumerate();
                let lines = lines.map(|(index, (name, of))| {
                    Series::line(name, Style::nth(index), of.mean(column, points))
                });
                let cut = if groups.len() > MOST_GROUP_LINES {
                    format!(", first {MOST_GROUP_LINES}")
                } else {
                    String::new()
                };
                self.add(&format!("{} by group{cut}", axis.title), axis, lines.collect());
                continue;
            }
            let names: IndexSet<_> = loaded.iter().flat_map(|(entry, _)| entry.run.groups.keys()).collect();
            for name in names.into_iter().take(MOST_GROUP_FIGURES) {
                let lines = loaded.iter().filter_map(|(entry, groups)| {
                    let columns = &groups[entry.run.groups.get_index_of(name)?];
                    Some(Series::line(&entry.name, entry.style.solid(), columns.mean(column, points)))
                });
                self.add(&format!("{}, {name}", axis.title), axis.clone(), lines.collect());
            }
        }
    }
}

/// Whether two lines would be drawn as one.
fn agree(a: &Series, b: &Series) -> bool {
    a.y.iter().zip(&b.y).all(|(a, b)| (a - b).abs() <= 0.005 * a.max(*b))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn means_are_weighted_by_time_and_shares_by_packets() {
        let columns = [
            ("time_s", [1.0, 4.0]),
            ("queue", [10.0, 2.0]),
            ("arrived_pkt", [10.0, 90.0]),
            ("dropped_pkt", [5.0, 0.0]),
            ("marked_pkt", [5.0, 15.0]),
        ];
        let columns = Columns(columns.map(|(name, values)| (name.into(), values.into())).into());
        assert_eq!(columns.mean("queue", 1), [(4.0, 4.0)]);
        assert_eq!(columns.signalled(1), [(4.0, 0.25)]);
    }
}
