//! For vrc swept over two of its gains or the load: the measured grid, under the predicted boundaries.

use super::axis::{Axis, Scale};
use super::contour;
use super::figure::{Figure, Series};
use super::layout::{Entry, Layout, Slice};
use super::page::Section;
use super::palette::Style;
use crate::scenario::Setup;
use crate::traffic::Demand;
use crate::tuning::{Growth, Plant, vrc_growth};
use crate::units::Time;
use crate::{Catalog, Draft, Scenario};

/// Root-mean-square distances from the target, as shares of it, that divide the measured points.
const STEADY: f64 = 0.35;
const WILD: f64 = 0.6;

/// What the fluid model needs to know of a point.
#[derive(Clone, Copy)]
struct Model {
    /// KD, KP and KI.
    gains: [f64; 3],
    rate_filter: Time,
    target: f64,
    flows: f64,
    packet_bits: f64,
    rate_mbps: f64,
    base_rtt_ms: f64,
}

impl Model {
    /// The model is of one group of long Reno flows at one vrc link, whose gains are given as a PID's.
    fn of(setup: &Setup) -> Option<Self> {
        let ([link], [group]) = (setup.network.links.as_slice(), setup.groups.as_slice()) else {
            return None;
        };
        let is_reno = ["reno", "newreno", "sack"].contains(&group.protocol_name);
        if link.aqm_name != "vrc" || !is_reno || group.traffic.demand != Demand::Endless {
            return None;
        }
        let resolved = setup.resolved.get("link")?;
        let aqm = resolved.get(0).unwrap_or(resolved).get("aqm")?;
        let gain = |key| {
            aqm.get(key).and_then(|gain| gain.as_float().or(gain.as_integer().map(|whole| whole as f64)))
        };
        let target = aqm.get("target")?;
        Some(Self {
            gains: [gain("kd")?, gain("kp")?, gain("ki")?],
            rate_filter: aqm.get("rate_filter")?.as_str()?.parse().ok()?,
            target: link
                .facts
                .packets(target.as_str().map_or(target.to_string(), String::from).parse().ok()?),
            flows: group.sources.into(),
            packet_bits: link.facts.mean_packet_size.as_f64() * 8.0,
            rate_mbps: link.facts.rate.as_bps() as f64 / 1e6,
            base_rtt_ms: group.rtt.at(0.5).as_millis_f64(),
        })
    }

    /// The input that a swept key sets, in the unit of its axis.
    fn input(&mut self, key: &str) -> Option<&mut f64> {
        match key.split('.').collect::<Vec<_>>().as_slice() {
            ["link", "aqm", "kd"] => Some(&mut self.gains[0]),
            ["link", "aqm", "kp"] => Some(&mut self.gains[1]),
            ["link", "aqm", "ki"] => Some(&mut self.gains[2]),
            ["link", "rate"] => Some(&mut self.rate_mbps),
            ["flows", _, "count"] => Some(&mut self.flows),
            ["flows", _, "rtt"] => Some(&mut self.base_rtt_ms),
            _ => None,
        }
    }

    fn growth(&self) -> Growth {
        let capacity = self.rate_mbps * 1e6 / self.packet_bits;
        let rtt = self.base_rtt_ms / 1e3 + self.target / capacity;
        vrc_growth(self.gains, self.rate_filter, Plant { flows: self.flows, capacity, rtt })
    }
}

/// The last two swept keys are the plane.
pub(super) fn section(layout: &Layout) -> Option<Section> {
    let ([source], [.., x, y]) = (layout.sources, &layout.varying().collect::<Vec<_>>()[..]) else {
        return None;
    };
    let is_vrc = |entry: &Entry| entry.run.links.first().is_none_or(|link| link.aqm == "vrc");
    if !layout.entries.iter().all(is_vrc)
        || [x, y].iter().any(|&&index| layout.dimensions[index].numbers.is_none())
    {
        return None;
    }
    let scenario = Draft::parse("", source.scenario.as_ref()?).ok()?.check(&Catalog::default()).ok()?;
    let note = "Markers are measured: the root-mean-square distance of the queue from its target, as a share of the \
                target. Lines are where the linearised fluid model turns unstable: with the paper's first-order \
                approximation of the delay, and with the true delay and the rate filter.";
    let draw = |slice: &Slice| figure(layout, &scenario, slice, [*x, *y]).into_iter().collect();
    Some(Section::of("Stability", note, &layout.slices(&[*x, *y]), draw).side_by_side())
}

fn figure(layout: &Layout, scenario: &Scenario, slice: &Slice, plane: [usize; 2]) -> Option<Figure> {
    let model_of = |entry: &Entry| Model::of(&scenario.points.get(entry.point.number.checked_sub(1)?)?.setup);
    let mut model = model_of(slice.entries[0])?;
    let [x, y] = plane.map(|index| &layout.dimensions[index]);
    model.input(&x.key)?;
    model.input(&y.key)?;

    let mut classes: [Vec<(f64, f64)>; 3] = Default::default();
    for entry in &slice.entries {
        let metric = |name: &str| entry.point.metrics.get(name).map(|estimate| estimate.mean);
        let (Some(mean), Some(deviation)) =
            (metric("links.0.queue_mean_pkt"), metric("links.0.queue_std_pkt"))
        else {
            continue;
        };
        // A target given as a time moves with the rate, which the boundary does not follow.
        model_of(entry).filter(|its| its.target == model.target)?;
        let distance = deviation.hypot(mean - model.target) / model.target;
        let class = usize::from(distance >= STEADY) + usize::from(distance >= WILD);
        classes[class].push((x.number(entry.at[plane[0]]), y.number(entry.at[plane[1]])));
    }
    let (steady, wild) = (STEADY * 100.0, WILD * 100.0);
    let names = [format!("within {steady}% of target"), format!("{steady}–{wild}%"), format!("over {wild}%")];
    let styles = [Style::nth(0), Style::nth(3), Style::nth(1)];
    let mut series: Vec<_> = names
        .iter()
        .zip(styles)
        .zip(classes)
        .map(|((name, style), points)| Series::markers(name, style, points))
        .collect();

    let [across, up] = [x, y].map(|dimension| {
        Span::of(&dimension.axis(), (0..dimension.values.len()).map(|at| dimension.number(at)))
    });
    let growth = |at: [f64; 2]| {
        let mut model = model;
        for (key, value) in [(&x.key, across.at(at[0])), (&y.key, up.at(at[1]))] {
            model.input(key).into_iter().for_each(|input| *input = value);
        }
        model.growth()
    };
    let line = |name, style, is_stable: &dyn Fn([f64; 2]) -> bool| {
        Series::line(
            name,
            style,
            contour::trace(is_stable).into_iter().map(|[x, y]| (across.at(x), up.at(y))),
        )
    };
    series.push(line("predicted, true delay", Style::REFERENCE.solid(), &|at| growth(at).exact < 0.0));
    series.push(line("predicted, approximated delay", Style::REFERENCE, &|at| growth(at).pade < 0.0));
    Figure::new("stability", "Stability", x.axis(), y.axis(), series)
}

/// The swept values' extent along an axis.
struct Span {
    low: f64,
    high: f64,
    is_log: bool,
}

impl Span {
    fn of(axis: &Axis, values: impl Iterator<Item = f64>) -> Self {
        let (low, high) =
            values.fold((f64::INFINITY, 0.0_f64), |(low, high), value| (low.min(value), high.max(value)));
        Self { low, high, is_log: axis.scale == Scale::Log }
    }

    fn at(&self, share: f64) -> f64 {
        if self.is_log {
            self.low * (self.high / self.low).powf(share)
        } else {
            self.low + (self.high - self.low) * share
        }
    }
}
