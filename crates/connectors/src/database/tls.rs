//! Encryption, as a URL's `sslmode` and `sslrootcert` ask for it. The words are libpq's, and
//! MySQL's spellings are understood too.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use freshet_types::{Error, Result, SqlState};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};

use crate::connector::invalid;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Disable,
    /// Encrypts if the server can.
    Prefer,
    /// Encrypts, whoever the server is.
    Require,
    /// Encrypts, and checks the server's certificate and name.
    Verify,
}

pub(crate) struct Tls {
    /// `None` if the URL does not say.
    pub(crate) mode: Option<Mode>,
    /// A PEM file to trust in place of the system's authorities.
    pub(crate) root_file: Option<PathBuf>,
}

impl Tls {
    /// Returns `url` without the parameters that are read here, and their meaning.
    pub(super) fn split_from(url: &str) -> Result<(String, Self)> {
        let (address, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut tls, mut others) = (Self { mode: None, root_file: None }, Vec::new());
        for parameter in query.split('&') {
            let Some((name, value)) = url::form_urlencoded::parse(parameter.as_bytes()).next()
            else {
                continue;
            };
            match &*name {
                "sslmode" | "ssl-mode" => tls.mode = Some(parse_mode(&value)?),
                "sslrootcert" | "ssl-ca" => tls.root_file = Some(PathBuf::from(&*value)),
                _ => others.push(parameter),
            }
        }
        if tls.root_file.is_some() && tls.mode != Some(Mode::Disable) {
            tls.mode = Some(Mode::Verify);
        }
        let mark = if others.is_empty() { "" } else { "?" };
        Ok((format!("{address}{mark}{}", others.join("&")), tls))
    }

    /// The authorities to trust. They are read for each connection, so they can be replaced.
    pub(super) fn roots(&self) -> Result<Vec<CertificateDer<'static>>> {
        let Some(path) = &self.root_file else {
            let mut roots = rustls_native_certs::load_native_certs().certs;
            roots.retain(|root| RootCertStore::empty().add(root.clone()).is_ok());
            return Ok(roots);
        };
        match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
            Ok(roots) if roots.is_empty() => Err(unreadable(path, &"it holds no certificate")),
            roots => roots.map_err(|error| unreadable(path, &error)),
        }
    }

    /// The content of `root_file`.
    pub(crate) fn root_pem(&self) -> Result<Option<Vec<u8>>> {
        let read = |path| std::fs::read(path).map_err(|error| unreadable(path, &error));
        self.root_file.as_deref().map(read).transpose()
    }

    pub(super) fn client_config(&self) -> Result<ClientConfig> {
        #[allow(deprecated, reason = "ring lacks only post-quantum key exchange")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let anyone = Anyone(provider.signature_verification_algorithms);
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| Error::internal(error.to_string()))?;
        let builder = if self.mode == Some(Mode::Verify) {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(self.roots()?);
            builder.with_root_certificates(roots)
        } else {
            builder.dangerous().with_custom_certificate_verifier(Arc::new(anyone))
        };
        Ok(builder.with_no_client_auth())
    }
}

fn parse_mode(word: &str) -> Result<Mode> {
    Ok(match word.to_ascii_lowercase().as_str() {
        "disable" | "disabled" => Mode::Disable,
        "prefer" | "preferred" => Mode::Prefer,
        "require" | "required" => Mode::Require,
        "verify-ca" | "verify_ca" | "verify-full" | "verify_identity" => Mode::Verify,
        _ => {
            return Err(invalid(format!("invalid sslmode \"{word}\" in option \"url\""))
                .with_hint("Use disable, prefer, require or verify-full."));
        }
    })
}

fn unreadable(path: &Path, reason: &dyn std::fmt::Display) -> Error {
    let message = format!("could not read sslrootcert \"{}\": {reason}", path.display());
    Error::new(SqlState::CONFIG_FILE_ERROR, message)
}

/// Takes any certificate whose key the server holds, as `prefer` and `require` do everywhere.
#[derive(Debug)]
struct Anyone(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for Anyone {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
