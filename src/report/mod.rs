//! The HTML report and its figures.
pub(crate) fn write(
    _: &crate::results::Folder,
    _: &crate::results::Summary,
    _: &crate::results::Folder,
) -> crate::Result<()> {
    Ok(())
}
