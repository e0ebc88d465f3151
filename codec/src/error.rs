//! What can go wrong when reading coded bytes.

/// Why a row or a model could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes are not a row coded by this model.
    #[error("the coded row is damaged or belongs to another model")]
    DamagedRow,
    /// The bytes are not a serialized model; the text names the part at fault.
    #[error("the model is damaged: {0}")]
    DamagedModel(&'static str),
    /// The model was written by a later release.
    #[error("the model has format version {0}, which this release cannot read")]
    UnknownVersion(u8),
}

/// Rejects a serialized model unless `sound`.
pub(crate) fn ensure(sound: bool, fault: &'static str) -> Result<(), Error> {
    if sound {
        Ok(())
    } else {
        Err(Error::DamagedModel(fault))
    }
}
