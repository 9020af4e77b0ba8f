//! `Serialize` for the types that cannot derive it. Formats such as `postcard` know a field by its place, so
//! new ones are only appended.

#![forbid(unsafe_code)]

use serde::{Serialize, Serializer, ser::SerializeStruct};

use super::status::RecentFaults;
use crate::Fault;

pub(crate) fn faults<S: Serializer>(
    faults: &RecentFaults,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    faults.as_slice().serialize(serializer)
}

impl Serialize for Fault {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Fault", 2)?;
        fields.serialize_field("code", &self.code())?;
        fields.serialize_field("address", &self.address())?;
        fields.end()
    }
}
