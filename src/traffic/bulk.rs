//! An application that always has data.

use super::{Application, Demand, Offer, Traffic};
use crate::Result;
use crate::params::Params;
use crate::units::{Size, Time};

struct Bulk;

impl Application for Bulk {
    fn wake(&mut self, _: Time) -> Offer {
        Offer::Stream { bytes: Size::ENDLESS, next: Time::NEVER }
    }
}

pub(super) fn configure(_: &mut Params) -> Result<Traffic> {
    Ok(Traffic::new(Demand::Endless, |_| Bulk))
}
