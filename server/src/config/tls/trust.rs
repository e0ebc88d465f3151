//! Checks the other side's certificate. rustls follows the rules of the web, which refuse two kinds
//! that OpenSSL takes and that Redis's users often have: one of X.509 version 1, and a self-signed
//! one that is its own authority. Those two are checked here, and all others by rustls.

use std::io;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore,
    SignatureScheme,
};
use webpki::{EndEntityCert, KeyUsage};
use x509_cert::Version;
use x509_cert::der::asn1::ObjectIdentifier;
use x509_cert::der::oid::db::rfc5280::{ID_KP_CLIENT_AUTH, ID_KP_SERVER_AUTH};
use x509_cert::der::{Any, Encode};
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, NameConstraints};
use x509_cert::spki::AlgorithmIdentifierOwned;

use super::certificate::{self, Certificate, Summary};

const SUPPORTED_KEYS: &str = "keys must be RSA of at least 2048 bits, P-256, P-384 or Ed25519, and signatures use SHA-256 or more";

#[derive(Debug)]
pub(super) struct Trust {
    roots: RootCertStore,
    authorities: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Trust {
    pub fn new(provider: &CryptoProvider) -> Self {
        Self {
            roots: RootCertStore::empty(),
            authorities: Vec::new(),
            algorithms: provider.signature_verification_algorithms,
        }
    }

    pub fn add(&mut self, authority: CertificateDer<'static>) -> Result<(), Error> {
        self.roots.add(authority.clone())?;
        self.authorities.push(authority);
        Ok(())
    }

    pub fn first_to_expire(&self) -> Option<Summary> {
        let summaries = self.authorities.iter().filter_map(|it| Summary::of(it));
        summaries.min_by_key(|summary| summary.expires_at_seconds)
    }

    fn check(
        &self,
        bytes: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
        (usage, purpose): (KeyUsage, ObjectIdentifier),
    ) -> Result<(), Error> {
        let (algorithms, roots) = (self.algorithms.all, &self.roots.roots);
        let checked = EndEntityCert::try_from(bytes).and_then(|it| {
            it.verify_for_usage(algorithms, roots, intermediates, now, usage, None, None)
                .map(drop)
        });
        let refusal = match checked {
            Ok(()) => return Ok(()),
            Err(error) => refusal(&error),
        };
        let Some(certificate) = certificate::parse(bytes) else {
            return Err(refusal);
        };
        let fields = certificate.tbs_certificate();
        let is_own_authority = fields.issuer() == fields.subject()
            && self.authorities.iter().any(|authority| authority == bytes);
        if !(is_own_authority || fields.version() == Version::V1 && self.has_signed(&certificate)) {
            return Err(refusal);
        }
        let validity = fields.validity();
        let [start, end] =
            [validity.not_before, validity.not_after].map(|it| it.to_unix_duration());
        if !(start.as_secs()..=end.as_secs()).contains(&now.as_secs()) {
            return Err(self::refusal(&webpki::Error::InvalidCertValidity));
        }
        match fields.get_extension() {
            Ok(None) => Ok(()),
            Ok(Some((_, ExtendedKeyUsage(purposes)))) if purposes.contains(&purpose) => Ok(()),
            _ => Err(refused(WRONG_PURPOSE)),
        }
    }

    /// Whether an authority that may sign any name has signed it directly.
    fn has_signed(&self, certificate: &Certificate) -> bool {
        let (Ok(message), Some(signature)) = (
            certificate.tbs_certificate().to_der(),
            certificate.signature().as_bytes(),
        ) else {
            return false;
        };
        let id = contents(certificate.signature_algorithm());
        let algorithms = || {
            self.algorithms
                .all
                .iter()
                .filter(|it| *it.signature_alg_id() == *id)
        };
        let mut authorities = self
            .authorities
            .iter()
            .filter_map(|it| certificate::parse(it));
        authorities.any(|authority| {
            let fields = authority.tbs_certificate();
            let may_sign = fields.version() == Version::V1
                || matches!(
                    fields.get_extension(),
                    Ok(Some((_, BasicConstraints { ca: true, .. })))
                );
            may_sign
                && fields.subject() == certificate.tbs_certificate().issuer()
                && matches!(fields.get_extension::<NameConstraints>(), Ok(None))
                && algorithms().any(|it| is_signed(*it, &authority, &message, signature))
        })
    }

    fn check_tls12(
        &self,
        message: &[u8],
        bytes: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(certificate) = of_version_1(bytes) else {
            return crypto::verify_tls12_signature(message, bytes, signed, &self.algorithms);
        };
        let schemes = self
            .algorithms
            .mapping
            .iter()
            .filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = schemes.flat_map(|(_, algorithms)| *algorithms);
        match algorithms.any(|it| is_signed(*it, &certificate, message, signed.signature())) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn check_tls13(
        &self,
        message: &[u8],
        bytes: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(certificate) = of_version_1(bytes) else {
            return crypto::verify_tls13_signature(message, bytes, signed, &self.algorithms);
        };
        let key = certificate
            .tbs_certificate()
            .subject_public_key_info()
            .to_der();
        let key = key.or(Err(CertificateError::BadEncoding))?;
        crypto::verify_tls13_signature_with_raw_key(message, &key.into(), signed, &self.algorithms)
    }
}

fn of_version_1(bytes: &[u8]) -> Option<Certificate> {
    certificate::parse(bytes).filter(|it| it.tbs_certificate().version() == Version::V1)
}

/// The form in which rustls names an algorithm. Empty, and so nobody's, if it cannot be encoded.
fn contents(algorithm: &AlgorithmIdentifierOwned) -> Vec<u8> {
    let value = Any::encode_from(algorithm).map(|any| any.value().to_vec());
    value.unwrap_or_default()
}

fn is_signed(
    algorithm: &dyn SignatureVerificationAlgorithm,
    signer: &Certificate,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = signer.tbs_certificate().subject_public_key_info();
    *algorithm.public_key_alg_id() == *contents(&key.algorithm)
        && key
            .subject_public_key
            .as_bytes()
            .is_some_and(|key| algorithm.verify_signature(key, message, signature).is_ok())
}

const WRONG_PURPOSE: &str =
    "its extendedKeyUsage lacks clientAuth or serverAuth, whichever it is used for";

/// A cause and its remedy.
#[derive(Debug, thiserror::Error)]
#[error("the certificate is refused: {0}")]
struct Refusal(String);

fn refused(reason: impl Into<String>) -> Error {
    let reason = std::sync::Arc::new(Refusal(reason.into()));
    CertificateError::Other(rustls::OtherError(reason)).into()
}

fn refusal(error: &webpki::Error) -> Error {
    use webpki::Error::*;
    refused(match error {
        UnknownIssuer => "no authority in tls-ca-cert-file or tls-ca-cert-dir has signed it".into(),
        UnsupportedCertVersion => {
            "one of X.509 version 1 must be signed directly by an authority in \
            tls-ca-cert-file; add that one, or issue the certificate with an extension"
                .into()
        }
        CaUsedAsEndEntity => {
            "it is an authority's; issue one with basicConstraints=CA:FALSE".into()
        }
        CertExpired { .. } | CertNotValidYet { .. } | InvalidCertValidity => {
            "it has expired or is not valid yet; renew it, or check the clock".into()
        }
        RequiredEkuNotFoundContext(_) => WRONG_PURPOSE.into(),
        UnsupportedSignatureAlgorithmContext(_)
        | UnsupportedSignatureAlgorithmForPublicKeyContext(_) => {
            format!("its authority's signature cannot be checked; {SUPPORTED_KEYS}")
        }
        InvalidSignatureForPublicKey => {
            format!("its signature is wrong or too weak; {SUPPORTED_KEYS}")
        }
        other => other.to_string(),
    })
}

/// Why a handshake failed, if the cause is in the certificates or the settings of either side.
pub fn explain_tls_failure(error: &io::Error) -> Option<String> {
    Some(match error.get_ref()?.downcast_ref()? {
        Error::InvalidCertificate(CertificateError::Other(reason)) => reason.to_string(),
        Error::NoCertificatesPresented => {
            format!("it showed no certificate, or has none that can be used here: {SUPPORTED_KEYS}")
        }
        error @ Error::InvalidCertificate(_) => format!("{error}; {SUPPORTED_KEYS}"),
        error @ (Error::PeerIncompatible(_) | Error::AlertReceived(_)) => error.to_string(),
        _ => return None,
    })
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        bytes: &CertificateDer,
        intermediates: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(
            bytes,
            intermediates,
            now,
            (KeyUsage::server_auth(), ID_KP_SERVER_AUTH),
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        bytes: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.check_tls12(message, bytes, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        bytes: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.check_tls13(message, bytes, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[derive(Debug)]
pub(super) struct ClientCheck {
    trust: Trust,
    subjects: Vec<DistinguishedName>,
    is_mandatory: bool,
}

impl ClientCheck {
    pub fn new(trust: Trust, is_mandatory: bool) -> Self {
        Self {
            subjects: trust.roots.subjects(),
            trust,
            is_mandatory,
        }
    }
}

impl ClientCertVerifier for ClientCheck {
    fn client_auth_mandatory(&self) -> bool {
        self.is_mandatory
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.subjects
    }

    fn verify_client_cert(
        &self,
        bytes: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.trust.check(
            bytes,
            intermediates,
            now,
            (KeyUsage::client_auth(), ID_KP_CLIENT_AUTH),
        )?;
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        bytes: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.check_tls12(message, bytes, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        bytes: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.trust.check_tls13(message, bytes, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.trust.algorithms.supported_schemes()
    }
}
