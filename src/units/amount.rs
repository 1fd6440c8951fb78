use std::fmt;
use std::str::FromStr;

use super::{Size, Time, spelling, time};

/// An amount of queue: a buffer's size, or a threshold within it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Amount {
    /// `100pkt`, or a bare number.
    Packets(f64),
    /// `150kB`.
    Bytes(Size),
    /// `20ms`: what the link sends in that time.
    Time(Time),
    /// `1bdp`: multiples of the link's rate times the mean base round trip.
    Bdp(f64),
    /// `20%` of the buffer.
    Percent(f64),
}

impl FromStr for Amount {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = spelling::split(text)?;
        let lower = unit.to_lowercase();
        match lower.as_str() {
            "" | "p" | "pkt" | "pkts" | "packet" | "packets" => Ok(Self::Packets(number)),
            "bdp" | "bdps" | "xbdp" => Ok(Self::Bdp(number)),
            "%" => Ok(Self::Percent(number)),
            _ if time::nanos_per(unit).is_some() => text.parse().map(Self::Time),
            _ if matches!(spelling::prefix(&lower).1, "" | "b" | "byte" | "bytes" | "bit" | "bits") => {
                text.parse().map(Self::Bytes)
            }
            _ => Err(format!(
                "`{text}` is not an amount of queue: write, say, `100pkt`, `150kB`, `20ms` or `1bdp`"
            )),
        }
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Packets(count) => write!(f, "{count}pkt"),
            Self::Bytes(size) => write!(f, "{size}"),
            Self::Time(time) => write!(f, "{time}"),
            Self::Bdp(multiple) => write!(f, "{multiple}bdp"),
            Self::Percent(percent) => write!(f, "{percent}%"),
        }
    }
}

/// A number from 0 to 1, spelled `0.01` or `1%`.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Probability(f64);

impl Probability {
    /// Clamps `value` to the range 0 to 1.
    pub const fn new(value: f64) -> Self {
        Self(value.clamp(0.0, 1.0))
    }

    /// The number itself.
    pub const fn get(self) -> f64 {
        self.0
    }
}

impl FromStr for Probability {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match spelling::split(text)? {
            (number, "") if number <= 1.0 => Ok(Self(number)),
            (number, "") if number <= 100.0 => {
                Err(format!("`{number}` is above 1: did you mean `{number}%`?"))
            }
            // Shifting the decimal point, unlike dividing, gives the very float that the fraction spells.
            (number, "%") if number <= 100.0 => {
                Ok(Self(format!("{number}e-2").parse().unwrap_or(number / 100.0)))
            }
            _ => Err(format!("`{text}` is not a probability: write, say, `0.01` or `1%`")),
        }
    }
}
