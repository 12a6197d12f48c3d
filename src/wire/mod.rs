//! Bytes to typed messages and back. Nothing here keeps state or does I/O.

pub mod capability;
pub mod family;
pub mod frame;
pub mod mac;
pub mod membership;
pub mod names;
pub mod notification;
pub mod open;
pub mod orf;
pub(crate) mod reader;
pub mod refresh;
pub mod target;

pub use capability::{Capabilities, GracefulRestart, LongLivedRestart};
pub use family::{Family, FamilySet, PerFamily};
pub use frame::{Frame, HEADER_LEN, KEEPALIVE, MAX_EXTENDED_MESSAGE, MAX_MESSAGE, MessageType, next_frame};
pub use mac::MacAddress;
pub use membership::Membership;
pub use names::{Asn, ParseError, RouteDistinguisher};
pub use notification::{Cease, Notification, OpenError};
pub use open::Open;
pub use orf::{CoveredHost, CoveringOrf, OrfChange, OrfEntry, OrfType, OrfTypeSet, PrefixOrf, RdOrf};
pub use refresh::{OrfFault, RefreshError, RouteRefresh, When};
pub use target::{RouteTarget, RtPrefix, RtRange};
