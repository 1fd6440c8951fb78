//! x
pub(super) fn section(_: &super::layout::Layout) -> Option<super::page::Section> { None }
