use std::fmt;
use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::spelling;

/// An amount of data in whole bytes. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Size(u64);

/// A petabyte, which a float still counts exactly.
const LARGEST: u64 = 1_000_000_000_000_000;

impl Size {
    /// Nothing.
    pub const ZERO: Self = Self(0);
    /// More than can ever be sent.
    pub const ENDLESS: Self = Self(u64::MAX);

    /// From bytes.
    pub const fn from_bytes(bytes: u64) -> Self {
        Self(bytes)
    }

    /// In bytes.
    pub const fn as_bytes(self) -> u64 {
        self.0
    }

    /// In bytes, for arithmetic.
    pub fn as_f64(self) -> f64 {
        self.0 as f64
    }
}

impl Add for Size {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Size {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Size {
    type Output = Self;
    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl AddAssign for Size {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Size {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = spelling::split(text)?;
        let (scale, base) = spelling::prefix(unit);
        let prefix = &unit[..unit.len() - base.len()];
        match (base, base.to_lowercase().as_str()) {
            ("", _) if prefix.is_empty() && number.fract() != 0.0 => {
                Err(format!("`{text}` is not a whole number of bytes"))
            }
            ("", _) if prefix.is_empty() => spelling::whole(number, LARGEST, text).map(Self),
            ("B", _) | (_, "byte" | "bytes") => spelling::whole(number * scale, LARGEST, text).map(Self),
            (_, "bit" | "bits") => spelling::whole(number * scale / 8.0, LARGEST, text).map(Self),
            ("" | "b", _) => Err(format!(
                "`{text}` is ambiguous: write `{number}{prefix}B` for bytes or `{number}{prefix}bit` for bits"
            )),
            _ => Err(format!("`{text}` is not a size: write, say, `1500B`, `150kB` or `1MiB`")),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            bytes @ ..10_000 => f.pad(&format!("{bytes}B")),
            bytes => f.pad(&spelling::exact(bytes, &["B", "kB", "MB", "GB"])),
        }
    }
}
