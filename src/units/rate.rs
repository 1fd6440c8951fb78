use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Size, Time, spelling};

/// A data rate in whole bits per second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rate(u64);

/// 10 Tbit/s. A full-sized packet must take at least a nanosecond.
const FASTEST: u64 = 10_000_000_000_000;

impl Rate {
    /// An outage.
    pub const ZERO: Self = Self(0);

    /// From bits per second.
    pub const fn from_bps(bps: u64) -> Self {
        Self(bps)
    }

    /// In bits per second.
    pub const fn as_bps(self) -> u64 {
        self.0
    }

    /// In bytes per second.
    pub fn bytes_per_sec(self) -> f64 {
        self.0 as f64 / 8.0
    }

    /// How long `size` takes to send, rounded up; [`Time::NEVER`] at rate zero.
    pub fn time_for(self, size: Size) -> Time {
        if self.0 == 0 {
            return Time::NEVER;
        }
        let nanos = (u128::from(size.as_bytes()) * 8_000_000_000).div_ceil(u128::from(self.0));
        Time::from_nanos(u64::try_from(nanos).unwrap_or(u64::MAX))
    }

    /// How much is sent in `time`, rounded down.
    pub fn size_in(self, time: Time) -> Size {
        let bytes = u128::from(self.0) * u128::from(time.as_nanos()) / 8_000_000_000;
        Size::from_bytes(u64::try_from(bytes).unwrap_or(u64::MAX))
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = spelling::split(text)?;
        let (scale, base) = spelling::prefix(unit);
        let prefix = &unit[..unit.len() - base.len()];
        let bits_or_bytes = || {
            let prefix =
                if prefix.is_empty() { "M".into() } else { prefix.replace('m', "M").replace('g', "G") };
            format!("write `{number}{prefix}bit/s` for bits or `{number}{prefix}B/s` for bytes")
        };
        let bits = match (base, base.to_lowercase().as_str()) {
            ("", _) if number == 0.0 => 1.0,
            ("", _) => return Err(format!("`{text}` has no unit: {}", bits_or_bytes())),
            ("B/s" | "Bps" | "B/sec", _) | (_, "byte/s" | "bytes/s") => 8.0,
            ("bps" | "b/s" | "b/sec", _)
            | (_, "bit" | "bits" | "bit/s" | "bits/s" | "bit/sec" | "bits/sec") => 1.0,
            (_, "b" | "bps" | "b/s") => return Err(format!("`{text}` is ambiguous: {}", bits_or_bytes())),
            _ => return Err(format!("`{text}` is not a rate: write, say, `10Mbit/s` or `1.25MB/s`")),
        };
        spelling::whole(number * scale * bits, FASTEST, text).map(Self)
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&spelling::exact(self.0, &["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]))
    }
}
