//! What a certificate says.

use x509_cert::certificate::{CertificateInner, Raw};
use x509_cert::der::Decode;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use super::TlsUserField;

/// As it was written, so that its signed part can be encoded again.
pub(super) type Certificate = CertificateInner<Raw>;

pub(super) fn parse(bytes: &[u8]) -> Option<Certificate> {
    Certificate::from_der(bytes).ok()
}

pub struct Summary {
    /// In hexadecimal.
    pub serial: String,
    pub expires_at_seconds: u64,
}

impl Summary {
    pub(super) fn of(bytes: &[u8]) -> Option<Self> {
        let certificate = parse(bytes)?;
        let fields = certificate.tbs_certificate();
        let serial = fields.serial_number().as_bytes();
        let serial = match serial {
            [0, rest @ ..] if !rest.is_empty() => rest,
            _ => serial,
        };
        Some(Self {
            serial: serial.iter().map(|byte| format!("{byte:02X}")).collect(),
            expires_at_seconds: fields.validity().not_after.to_unix_duration().as_secs(),
        })
    }
}

pub(super) fn names(bytes: &[u8], field: TlsUserField) -> Option<Vec<String>> {
    match field {
        TlsUserField::Off => None,
        TlsUserField::CommonName => {
            let name = parse(bytes)?.tbs_certificate().subject().common_name();
            Some(vec![name.ok()??.into()])
        }
        TlsUserField::Uri => {
            let (_, SubjectAltName(names)) =
                parse(bytes)?.tbs_certificate().get_extension().ok()??;
            let uris = names.into_iter().filter_map(|name| match name {
                GeneralName::UniformResourceIdentifier(uri) => Some(uri.to_string()),
                _ => None,
            });
            Some(uris.collect())
        }
    }
}
