//! What `blitz-prefer` asks of training.

use super::syntax::choice;

choice! {
    Preference {
        Memory = "memory",
        Speed = "speed",
    }
}

impl From<Preference> for blitzkv_codec::Preference {
    fn from(preference: Preference) -> Self {
        match preference {
            Preference::Memory => Self::Memory,
            Preference::Speed => Self::Speed,
        }
    }
}
