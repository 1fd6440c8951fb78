//! What the spellings of all quantities share: a number, then a unit.

/// Splits `"1.5 ms"` into 1.5 and `"ms"`. The number is finite and not negative.
pub(super) fn split(text: &str) -> Result<(f64, &str), String> {
    let text = text.trim();
    let (digits, unit) = text.split_at(number_length(text));
    if digits.contains(',') {
        return Err(format!(
            "`{digits}` is ambiguous: write `{}` if the comma groups thousands, or `{}` if it is a decimal mark",
            digits.replace(',', ""),
            digits.replacen(',', ".", 1),
        ));
    }
    match digits.replace('_', "").parse::<f64>() {
        Ok(number) if number < 0.0 => Err(format!("`{text}` is negative")),
        Ok(number) if number.is_finite() => Ok((number.abs(), unit.trim_start())),
        _ => Err(format!("`{text}` is not a finite number")),
    }
}

fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let belongs = |at: usize| match bytes[at] {
        b'0'..=b'9' | b'.' | b',' | b'_' => true,
        b'+' | b'-' => at == 0 || matches!(bytes[at - 1], b'e' | b'E'),
        b'e' | b'E' => at > 0 && matches!(bytes.get(at + 1), Some(b'0'..=b'9' | b'+' | b'-')),
        _ => false,
    };
    (0..bytes.len()).find(|&at| !belongs(at)).unwrap_or(bytes.len())
}

/// A number that takes no unit.
pub(crate) fn plain_number(text: &str) -> Result<f64, String> {
    match split(text)? {
        (number, "") => Ok(number),
        _ => Err(format!("`{}` must be a plain number", text.trim())),
    }
}

/// Splits a decimal or binary prefix off a unit: `"Mbit"` gives 10⁶ and `"bit"`.
pub(super) fn prefix(unit: &str) -> (f64, &str) {
    let mut letters = unit.chars();
    let Some(power) = letters.next().and_then(|first| "kmgt".find(first.to_ascii_lowercase())) else {
        return (1.0, unit);
    };
    let rest = letters.as_str();
    match rest.strip_prefix(['i', 'I']) {
        Some(rest) => (1024_f64.powi(power as i32 + 1), rest),
        None => (1000_f64.powi(power as i32 + 1), rest),
    }
}

/// Rounds to the base unit, refusing what would overflow or vanish.
pub(super) fn whole(value: f64, most: u64, text: &str) -> Result<u64, String> {
    if value > most as f64 {
        Err(format!("`{}` is too large", text.trim()))
    } else if value > 0.0 && value < 0.5 {
        Err(format!("`{}` is too small to tell from zero", text.trim()))
    } else {
        Ok(value.round() as u64)
    }
}

/// Spells `value` exactly, in the largest of `units` (ascending by thousands) that it reaches.
pub(super) fn exact(value: u64, units: &[&str]) -> String {
    let power = (value.max(1).ilog(1000) as usize).min(units.len() - 1);
    let scale = 1000_u64.pow(power as u32);
    let decimal = format!("{}.{:0width$}", value / scale, value % scale, width = power * 3);
    format!("{}{}", decimal.trim_end_matches('0').trim_end_matches('.'), units[power])
}
