//! The server's certificate, and the hash of it to which SCRAM binds a log-in.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use freshet_types::{Error, Result, SqlState};
use ring::digest::{self, Algorithm, SHA256, SHA384, SHA512};
use rustls::ServerConfig;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

/// A certificate and its key, ready to be served.
#[derive(Clone)]
pub struct Tls {
    /// What makes the handshake.
    pub acceptor: TlsAcceptor,
    /// What ties a SCRAM exchange to this certificate, if its kind of signature defines that.
    pub(crate) binding: Option<Arc<[u8]>>,
}

impl Tls {
    /// Reads two PEM files: the server's certificate followed by any that certify it, and its key.
    pub fn load(certificate: &Path, key: &Path) -> Result<Tls> {
        let chain = CertificateDer::pem_file_iter(certificate)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .and_then(
                |chain| if chain.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(chain) },
            )
            .map_err(|cause| unreadable("certificate", certificate, &cause))?;
        let secret = PrivateKeyDer::from_pem_file(key)
            .map_err(|cause| unreadable("unencrypted private key", key, &cause))?;
        let binding = chain.first().and_then(|own| end_point(own));
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but is all we link")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
            .map_err(|cause| {
                let (certificate, key) = (certificate.display(), key.display());
                let message = format!("cannot use {certificate} with the key {key}: {cause}");
                Error::new(SqlState::CONFIG_FILE_ERROR, message)
            })?;
        Ok(Tls { acceptor: Arc::new(config).into(), binding })
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}

/// The library's other errors quote the file, which may be a key.
fn unreadable(what: &str, path: &Path, cause: &pem::Error) -> Error {
    let problem = match cause {
        pem::Error::Io(cause) => cause.to_string(),
        _ => format!("it holds no {what} in PEM form"),
    };
    Error::new(SqlState::CONFIG_FILE_ERROR, format!("cannot read {}: {problem}", path.display()))
}

/// The `tls-server-end-point` of RFC 5929: the certificate, hashed as its signature is.
fn end_point(certificate: &[u8]) -> Option<Arc<[u8]>> {
    let (fields, _) = element(certificate)?;
    let (_signed, rest) = element(fields)?;
    let (identifier, _) = element(element(rest)?.0)?;
    let hash: &Algorithm = match identifier {
        // 1.2.840.113549.1.1, for RSA. SHA-256 stands in for MD5 and SHA-1.
        [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1, kind] => match kind {
            4 | 5 | 11 => &SHA256,
            12 => &SHA384,
            13 => &SHA512,
            _ => return None,
        },
        // 1.2.840.10045.4.3, for ECDSA.
        [0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, kind] => match kind {
            2 => &SHA256,
            3 => &SHA384,
            4 => &SHA512,
            _ => return None,
        },
        _ => return None,
    };
    Some(digest::digest(hash, certificate).as_ref().into())
}

/// The contents of the DER element that starts `bytes`, and what follows it.
fn element(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let ([_tag, first], rest) = bytes.split_first_chunk()?;
    let Some(width) = first.checked_sub(0x80) else {
        return rest.split_at_checked((*first).into());
    };
    let (length, rest) = rest.split_at_checked(width.into())?;
    rest.split_at_checked(length.iter().fold(0, |length, byte| length << 8 | usize::from(*byte)))
}
