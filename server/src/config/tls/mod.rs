//! Turns the `tls-*` settings into rustls configurations.

mod certificate;
mod files;
mod suites;
mod trust;

use std::fmt::Display;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::server::NoServerSessionStorage;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ServerConfig, SupportedProtocolVersion};

use super::Config;
use super::syntax::choice;
pub use certificate::Summary;
use files::{Identity, Source};
pub use trust::explain_tls_failure;
use trust::{ClientCheck, Trust};

choice! {
    /// Whether a client must show a certificate.
    TlsClientAuth {
        No = "no",
        Yes = "yes",
        Optional = "optional",
    }
}

choice! {
    /// The part of a client's certificate that names its user.
    TlsUserField {
        CommonName = "CN",
        Uri = "URI",
        Off = "off",
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{setting}: {reason}")]
pub struct TlsError {
    pub setting: &'static str,
    pub reason: String,
}

fn fault(setting: &'static str, reason: impl Display) -> TlsError {
    TlsError {
        setting,
        reason: reason.to_string(),
    }
}

/// What the TLS port serves with.
pub struct Tls {
    pub server: Arc<ServerConfig>,
    /// The server's certificate, the one that it shows as a client, and the authority that expires
    /// first.
    pub certificates: [Option<Summary>; 3],
}

impl Config {
    /// Reads the certificates and the keys anew. `None` when there is no TLS port.
    pub fn load_tls(&self) -> Result<Option<Arc<Tls>>, TlsError> {
        if self.tls_replication {
            self.load_tls_client()?;
        }
        if self.tls_port == 0 {
            return Ok(None);
        }
        let provider = self.provider()?;
        let identity = self.server_identity().load(&provider)?;
        let builder = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&self.tls_versions()?)
            .map_err(|error| fault("tls-protocols", error))?;
        let (builder, authority) = match self.tls_auth_clients {
            TlsClientAuth::No => (builder.with_no_client_auth(), None),
            mode => {
                let trust = self.trust(
                    &provider,
                    "needed to check clients' certificates, unless tls-auth-clients is no",
                )?;
                let authority = trust.first_to_expire();
                let check = ClientCheck::new(trust, mode == TlsClientAuth::Yes);
                (
                    builder.with_client_cert_verifier(Arc::new(check)),
                    authority,
                )
            }
        };
        let summary = |identity: &CertifiedKey| Summary::of(identity.cert.first()?);
        let as_client = self.client_identity().load(&provider).ok();
        let certificates = [
            summary(&identity),
            as_client.as_ref().and_then(summary),
            authority,
        ];
        let mut server = builder.with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
        server.ignore_client_order = self.tls_prefer_server_ciphers;
        if !self.tls_session_caching {
            server.session_storage = Arc::new(NoServerSessionStorage {});
        }
        let server = Arc::new(server);
        Ok(Some(Arc::new(Tls {
            server,
            certificates,
        })))
    }

    /// For connections to other servers. As in Redis, their certificates must come from one of the
    /// authorities, and may be for any host name.
    pub fn load_tls_client(&self) -> Result<Arc<ClientConfig>, TlsError> {
        let provider = self.provider()?;
        let trust = self.trust(&provider, "needed to check other servers' certificates")?;
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&self.tls_versions()?)
            .map_err(|error| fault("tls-protocols", error))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(trust));
        let identities = [self.client_identity(), self.server_identity()];
        Ok(Arc::new(match identities.iter().find(|it| it.is_given()) {
            Some(identity) => {
                let identity = SingleCertAndKey::from(identity.load(&provider)?);
                builder.with_client_cert_resolver(Arc::new(identity))
            }
            None => builder.with_no_client_auth(),
        }))
    }

    /// The users that a client's checked certificate names, under `tls-auth-clients-user`.
    pub fn users_in(&self, certificate: &CertificateDer) -> Vec<String> {
        certificate::names(certificate, self.tls_auth_clients_user).unwrap_or_default()
    }

    /// Differs once a file that [`Self::load_tls`] reads has changed.
    pub fn tls_files_stamp(&self) -> impl PartialEq + use<> {
        let own = [
            &self.tls_cert_file,
            &self.tls_key_file,
            &self.tls_client_cert_file,
            &self.tls_client_key_file,
            &self.tls_ca_cert_file,
        ];
        let folder = self.tls_ca_cert_dir.iter();
        let in_folder = folder.flat_map(|folder| files::in_folder(folder).unwrap_or_default());
        let paths = own.into_iter().flatten().cloned().chain(in_folder);
        paths.map(|path| files::stamp(&path)).collect::<Vec<_>>()
    }

    fn server_identity(&self) -> Identity<'_> {
        Identity {
            chain: Source("tls-cert-file", self.tls_cert_file.as_deref()),
            key: Source("tls-key-file", self.tls_key_file.as_deref()),
            password: ("tls-key-file-pass", &self.tls_key_file_pass),
        }
    }

    fn client_identity(&self) -> Identity<'_> {
        Identity {
            chain: Source("tls-client-cert-file", self.tls_client_cert_file.as_deref()),
            key: Source("tls-client-key-file", self.tls_client_key_file.as_deref()),
            password: ("tls-client-key-file-pass", &self.tls_client_key_file_pass),
        }
    }

    fn provider(&self) -> Result<Arc<CryptoProvider>, TlsError> {
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but builds with only a C compiler"
        )]
        let mut provider = rustls::crypto::ring::default_provider();
        provider.cipher_suites = suites::chosen(&provider.cipher_suites, self)?;
        Ok(provider.into())
    }

    /// Versions before 1.2 may be named, and are never spoken.
    fn tls_versions(&self) -> Result<Vec<&'static SupportedProtocolVersion>, TlsError> {
        if self.tls_protocols.is_empty() {
            return Ok(vec![&TLS13, &TLS12]);
        }
        let unsupported = || fault("tls-protocols", "only TLSv1.2 and TLSv1.3 are supported");
        let mut versions = Vec::new();
        for word in &self.tls_protocols {
            match word.to_ascii_lowercase().as_str() {
                "tlsv1" | "tlsv1.1" => {}
                "tlsv1.2" => versions.push(&TLS12),
                "tlsv1.3" => versions.push(&TLS13),
                _ => return Err(unsupported()),
            }
        }
        (!versions.is_empty())
            .then_some(versions)
            .ok_or_else(unsupported)
    }

    fn trust(&self, provider: &CryptoProvider, need: &str) -> Result<Trust, TlsError> {
        const FILE: &str = "tls-ca-cert-file";
        const FOLDER: &str = "tls-ca-cert-dir";
        let mut sources = Vec::from_iter(self.tls_ca_cert_file.clone().map(|path| (FILE, path)));
        if let Some(folder) = &self.tls_ca_cert_dir {
            let paths = files::in_folder(folder)
                .map_err(|error| fault(FOLDER, format!("cannot read {folder:?}: {error}")))?;
            sources.extend(paths.into_iter().map(|path| (FOLDER, path)));
            if sources.is_empty() {
                let reason =
                    "no file there is named by its hash; run `openssl rehash` on the folder";
                return Err(fault(FOLDER, reason));
            }
        }
        if sources.is_empty() {
            return Err(fault(FILE, need));
        }
        let mut trust = Trust::new(provider);
        for (setting, path) in &sources {
            for certificate in Source(setting, Some(path)).certificates()? {
                trust
                    .add(certificate)
                    .map_err(|error| fault(setting, error))?;
            }
        }
        Ok(trust)
    }
}
