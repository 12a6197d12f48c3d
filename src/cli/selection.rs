//! The arguments that choose routes, for `show routes` and `watch`.

use super::{Error, Result};
use crate::control::view::{NeighborName, RouteName, RouteRequest, Subject};
use crate::wire::RouteDistinguisher;

#[derive(clap::Args)]
pub struct Selection {
    /// A prefix, RD:prefix, a MAC address, an RD, or a host that the routes cover
    #[arg(value_name = "ROUTE")]
    subject: Option<Subject>,
    #[command(flatten)]
    request: RouteRequest,
}

impl Selection {
    /// The RD that was given without saying that it is one.
    pub fn bare_rd(&self) -> Option<RouteDistinguisher> {
        match self.subject {
            Some(Subject::Rd(rd)) => Some(rd),
            _ => None,
        }
    }

    pub fn into_request(self) -> Result<RouteRequest> {
        let Self { subject, mut request } = self;
        let outcome = match subject {
            None => Ok(()),
            Some(Subject::Route(name)) => request.narrow_to(&name),
            Some(Subject::Rd(rd)) => request.narrow_to_rd(rd),
            Some(Subject::Neighbor(NeighborName::Address(host))) => request.narrow_to(&RouteName::Host(host.ip)),
            Some(Subject::Neighbor(NeighborName::Description(text))) => {
                return Err(Error::Usage(format!(
                    "{text:?} is not a prefix, an address, a MAC address or an RD; for a neighbour, use --received-from or --sent-to"
                )));
            }
        };
        outcome.map_err(Error::usage)?;
        Ok(request)
    }
}
