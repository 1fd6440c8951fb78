//! Matching the names that people type to the names that exist.

/// Whether two names differ only in case and separators, as `FQ-CoDel` and `fq_codel` do.
pub(crate) fn same_name(one: &str, other: &str) -> bool {
    folded(one) == folded(other)
}

/// `"; did you mean …?"` for the nearest of `known`, or nothing if none is near.
pub(crate) fn did_you_mean<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let typed = folded(typed);
    known
        .into_iter()
        .map(|name| (strsim::damerau_levenshtein(&typed, &folded(name)), name))
        .filter(|&(distance, name)| {
            distance <= name.len().max(typed.len()).div_ceil(4)
                || (typed.len() > 2 && name.starts_with(&typed))
        })
        .min_by_key(|&(distance, _)| distance)
        .map_or_else(String::new, |(_, name)| format!("; did you mean `{name}`?"))
}

fn folded(name: &str) -> String {
    name.chars().filter(|letter| !matches!(letter, '-' | '_' | ' ')).flat_map(char::to_lowercase).collect()
}
