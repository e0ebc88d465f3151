//! Function libraries: their name in a file's metadata, and the payload of `FUNCTION DUMP`.

use super::dump::{check_trailer, seal};
use super::format::{FUNCTIONS_VERSION, opcode};
use super::input::Input;
use super::writer::put_string;

/// The [metadata](crate::value::Metadata) entry that holds one library's code.
pub const FUNCTION: &str = "function";

/// The texts are error replies.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FunctionsError {
    #[error("ERR DUMP payload version or checksum are wrong")]
    VersionOrChecksum,
    #[error("ERR Pre-GA function format not supported")]
    PreRelease,
    #[error("ERR given type is not a function")]
    NotFunction,
    #[error("ERR Failed loading library payload")]
    Malformed,
}

pub(super) fn put_library(out: &mut Vec<u8>, code: &[u8]) {
    out.push(opcode::FUNCTION);
    put_string(out, code);
}

pub fn write_functions(libraries: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut payload = Vec::new();
    for code in libraries {
        put_library(&mut payload, code.as_ref());
    }
    seal(payload, FUNCTIONS_VERSION)
}

/// The code of each library.
pub fn read_functions(payload: &[u8]) -> Result<Vec<Vec<u8>>, FunctionsError> {
    let (body, _) = check_trailer(payload).ok_or(FunctionsError::VersionOrChecksum)?;
    let (mut input, mut libraries) = (Input::new(body), Vec::new());
    while let Ok(number) = input.byte() {
        match number {
            opcode::FUNCTION => {}
            opcode::PRE_RELEASE_FUNCTION => return Err(FunctionsError::PreRelease),
            _ => return Err(FunctionsError::NotFunction),
        }
        let mut code = Vec::new();
        (input.append_string(&mut code)).or(Err(FunctionsError::Malformed))?;
        libraries.push(code);
    }
    Ok(libraries)
}
