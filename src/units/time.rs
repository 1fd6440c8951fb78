use std::fmt;
use std::ops::{Add, AddAssign, Div, Mul, Sub};
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::spelling;

/// A span of time, or an instant counted from the start of a run, in whole nanoseconds.
///
/// Arithmetic saturates at zero and at [`Time::NEVER`].
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time(u64);

/// The longest time that can be spelled: a year.
const LONGEST: Time = Time::from_secs(366 * 86_400);

impl Time {
    /// No time; the start of a run.
    pub const ZERO: Self = Self(0);
    /// Later than every instant.
    pub const NEVER: Self = Self(u64::MAX);

    /// From nanoseconds.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// From microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1_000))
    }

    /// From milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// From seconds.
    pub const fn from_secs(secs: u64) -> Self {
        Self(secs.saturating_mul(1_000_000_000))
    }

    /// From seconds, to the nearest nanosecond. Negative values give zero.
    pub fn from_secs_f64(secs: f64) -> Self {
        Self((secs * 1e9 + 0.5) as u64)
    }

    /// In nanoseconds.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// In seconds.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// In milliseconds.
    pub fn as_millis_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// Scaled by `factor`, to the nearest nanosecond.
    pub fn mul_f64(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor + 0.5) as u64)
    }

    /// This time as a multiple of `other`.
    pub fn ratio(self, other: Self) -> f64 {
        self.0 as f64 / other.0 as f64
    }
}

impl Add for Time {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Time {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Time {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Time {
    type Output = Self;
    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<u64> for Time {
    type Output = Self;
    fn div(self, divisor: u64) -> Self {
        Self(self.0 / divisor)
    }
}

impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        Self::from_nanos(time.0)
    }
}

impl From<Duration> for Time {
    fn from(duration: Duration) -> Self {
        Self(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX))
    }
}

pub(super) fn nanos_per(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().as_str() {
        "ns" | "nsec" | "nanosecond" | "nanoseconds" => 1.0,
        "us" | "µs" | "μs" | "usec" | "microsecond" | "microseconds" => 1e3,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e6,
        "s" | "sec" | "secs" | "second" | "seconds" => 1e9,
        "min" | "mins" | "minute" | "minutes" => 60e9,
        "h" | "hour" | "hours" => 3600e9,
        _ => return None,
    })
}

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = spelling::split(text)?;
        match (nanos_per(unit), unit) {
            (Some(scale), _) => spelling::whole(number * scale, LONGEST.0, text).map(Self),
            (None, "") if number == 0.0 => Ok(Self::ZERO),
            (None, "") => Err(format!("`{number}` has no unit: write `{number}ms` or `{number}s`")),
            (None, "m" | "M") => Err(format!("`{text}` is ambiguous: write `{number}ms` or `{number}min`")),
            (None, _) => Err(format!("`{text}` is not a time: the units are ns, us, ms, s, min and h")),
        }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => f.pad("0s"),
            nanos => f.pad(&spelling::exact(nanos, &["ns", "us", "ms", "s"])),
        }
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A time, or a range of times such as `50ms..150ms`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimeRange {
    pub(crate) low: Time,
    pub(crate) high: Time,
}

impl TimeRange {
    /// The time that lies `share` (0 to 1) of the way through the range.
    pub fn at(self, share: f64) -> Time {
        self.low + (self.high - self.low).mul_f64(share)
    }
}

impl From<Time> for TimeRange {
    fn from(time: Time) -> Self {
        Self { low: time, high: time }
    }
}

impl FromStr for TimeRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        // A dash separates, unless it is a sign or belongs to an exponent.
        let dash = text.match_indices('-').find(|&(at, _)| at > 0 && !text[..at].ends_with(['e', 'E']));
        let ends = text.split_once("..").or(text.split_once('–'));
        let Some((low, high)) = ends.or(dash.map(|(at, _)| (&text[..at], &text[at + 1..]))) else {
            return text.parse::<Time>().map(Self::from);
        };
        if high.starts_with('.') {
            return Err(format!("`{text}` is ambiguous: a range has two dots, as in `50ms..150ms`"));
        }
        let low = match spelling::split(low)? {
            (number, "") => format!("{number}{}", spelling::split(high)?.1),
            _ => low.to_owned(),
        };
        let range = Self { high: high.parse()?, low: low.parse()? };
        if range.low > range.high {
            return Err(format!("`{text}` runs backwards: write `{}..{}`", range.high, range.low));
        }
        Ok(range)
    }
}

impl fmt::Display for TimeRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.low == self.high {
            write!(f, "{}", self.low)
        } else {
            write!(f, "{}..{}", self.low, self.high)
        }
    }
}
