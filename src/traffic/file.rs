//! One transfer.

use super::{Application, Demand, Offer, Traffic};
use crate::Result;
use crate::params::Params;
use crate::units::{Size, Time};

struct File(Size);

impl Application for File {
    fn wake(&mut self, _: Time) -> Offer {
        Offer::Transfer(self.0)
    }
}

pub(super) fn configure(params: &mut Params) -> Result<Traffic> {
    let size = params.positive("size", Size::from_bytes(1_000_000), "payload to transfer")?;
    Ok(Traffic::new(Demand::OneTransfer, move |_| File(size)))
}
