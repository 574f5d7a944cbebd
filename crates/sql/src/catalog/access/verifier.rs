//! What is kept of a password: a SCRAM-SHA-256 verifier (RFC 5802 and 7677).
//!
//! It can check a password, or a client's proof that it knows one, but cannot stand in for either.
//! Its text is PostgreSQL's, so `\password` in psql can send it ready-made.

use std::borrow::Cow;
use std::fmt;
use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use freshet_types::{Error, Result, SqlState};
use ring::rand::{SecureRandom, SystemRandom};
use ring::{digest, hmac, pbkdf2};
use serde::{Deserialize, Serialize};

const PREFIX: &str = "SCRAM-SHA-256$";

/// As in PostgreSQL and its clients, so that a verifier made here looks like one made there.
const ITERATIONS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
const SALT_BYTES: usize = 16;

/// Bounds on a ready-made verifier, whose work the server may have to do at a log-in.
const MAX_ITERATIONS: u32 = 1_000_000;
const MAX_SALT_BYTES: usize = 256;

type Key = [u8; digest::SHA256_OUTPUT_LEN];

/// The salted hash of a password. It never prints.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Verifier {
    iterations: NonZeroU32,
    salt: Vec<u8>,
    stored_key: Key,
    server_key: Key,
}

impl Verifier {
    /// The verifier that `password` spells, or else a new one for it.
    pub(super) fn of(password: &str) -> Result<Verifier> {
        let is_md5 = |hash: &str| hash.len() == 32 && hash.bytes().all(|it| it.is_ascii_hexdigit());
        if password.strip_prefix("md5").is_some_and(is_md5) {
            return Err(Error::unsupported("MD5 password hashes are not supported")
                .with_hint("Give the password itself, or its SCRAM-SHA-256 verifier."));
        }
        if password.starts_with(PREFIX) {
            return Verifier::try_from(password.to_owned());
        }
        Ok(Verifier::derive(password, random::<SALT_BYTES>()?.into(), ITERATIONS))
    }

    /// One that no known password matches.
    pub(super) fn random() -> Result<Verifier> {
        let (salt, stored_key, server_key) = (random::<SALT_BYTES>()?.into(), random()?, random()?);
        Ok(Verifier { iterations: ITERATIONS, salt, stored_key, server_key })
    }

    /// One that no known password matches, with a salt that follows from `secret` and `user`.
    pub(super) fn decoy(secret: Option<&Verifier>, user: &str) -> Verifier {
        let key = secret.map_or_else(Key::default, |secret| secret.server_key);
        let salt = sign(&key, user.as_bytes())[..SALT_BYTES].to_vec();
        Verifier { iterations: ITERATIONS, salt, stored_key: key, server_key: key }
    }

    fn derive(password: &str, salt: Vec<u8>, iterations: NonZeroU32) -> Verifier {
        // As in PostgreSQL, a password that SASLprep refuses is taken as it is.
        let password = stringprep::saslprep(password).unwrap_or(Cow::Borrowed(password));
        let mut salted = Key::default();
        let algorithm = pbkdf2::PBKDF2_HMAC_SHA256;
        pbkdf2::derive(algorithm, iterations, &salt, password.as_bytes(), &mut salted);
        let stored_key = hash(&sign(&salted, b"Client Key"));
        Verifier { iterations, salt, stored_key, server_key: sign(&salted, b"Server Key") }
    }

    /// The salt and the number of iterations with which a client must hash its password.
    pub fn challenge(&self) -> (&[u8], u32) {
        (&self.salt, self.iterations.get())
    }

    /// Whether `password` is the one. This takes milliseconds.
    pub fn matches_password(&self, password: &str) -> bool {
        self.is_stored_key(
            &Verifier::derive(password, self.salt.clone(), self.iterations).stored_key,
        )
    }

    /// The server's signature of `exchange`, if `proof` shows that the client knows the password.
    pub fn matches_proof(&self, exchange: &[u8], proof: &[u8]) -> Option<Vec<u8>> {
        let (proof, signature) = (Key::try_from(proof).ok()?, sign(&self.stored_key, exchange));
        let client_key: Key = std::array::from_fn(|at| proof[at] ^ signature[at]);
        self.is_stored_key(&hash(&client_key)).then(|| sign(&self.server_key, exchange).into())
    }

    /// Compares in constant time, which ring offers only for signatures.
    fn is_stored_key(&self, key: &Key) -> bool {
        let signer = hmac::Key::new(hmac::HMAC_SHA256, &self.server_key);
        hmac::verify(&signer, key, hmac::sign(&signer, &self.stored_key).as_ref()).is_ok()
    }

    fn read(text: &str) -> Option<Verifier> {
        let (challenge, keys) = text.strip_prefix(PREFIX)?.split_once('$')?;
        let ((iterations, salt), (stored, server)) =
            (challenge.split_once(':')?, keys.split_once(':')?);
        let key = |text| Key::try_from(BASE64.decode(text).ok()?).ok();
        Some(Verifier {
            iterations: iterations.parse().ok().filter(|it| u32::from(*it) <= MAX_ITERATIONS)?,
            salt: BASE64.decode(salt).ok().filter(|it| (1..=MAX_SALT_BYTES).contains(&it.len()))?,
            stored_key: key(stored)?,
            server_key: key(server)?,
        })
    }
}

impl TryFrom<String> for Verifier {
    type Error = Error;

    fn try_from(text: String) -> Result<Verifier> {
        Verifier::read(&text).ok_or_else(|| {
            Error::new(SqlState::INVALID_PARAMETER_VALUE, "invalid SCRAM-SHA-256 verifier")
                .with_hint(format!(
                    "Its form is {PREFIX}iterations:salt$stored:server, with at most \
                     {MAX_ITERATIONS} iterations."
                ))
        })
    }
}

impl From<Verifier> for String {
    fn from(verifier: Verifier) -> String {
        let Verifier { iterations, salt, stored_key, server_key } = verifier;
        let [salt, stored, server] =
            [&salt[..], &stored_key[..], &server_key[..]].map(|bytes| BASE64.encode(bytes));
        format!("{PREFIX}{iterations}:{salt}${stored}:{server}")
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Verifier")
    }
}

fn sign(key: &[u8], message: &[u8]) -> Key {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message);
    std::array::from_fn(|at| tag.as_ref()[at])
}

fn hash(bytes: &[u8]) -> Key {
    let digest = digest::digest(&digest::SHA256, bytes);
    std::array::from_fn(|at| digest.as_ref()[at])
}

fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(|_| {
        Error::new(SqlState::SYSTEM_ERROR, "the operating system gave no random bytes")
    })?;
    Ok(bytes)
}
