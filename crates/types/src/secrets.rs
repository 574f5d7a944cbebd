//! Finding the passwords and keys among options, so that nothing shows them.

use std::ops::Range;

use crate::Options;

impl Options {
    /// What is shown in place of a secret.
    #[doc(hidden)]
    pub const MASK: &str = "********";

    /// Whether the value of the option `key` must never be shown. `password_env` and
    /// `password_file` only say where a secret is.
    #[doc(hidden)]
    pub fn is_secret(key: &str) -> bool {
        const SIGNS: &[&str] = &[
            "password",
            "passwd",
            "passphrase",
            "secret",
            "token",
            "credential",
            "api_key",
            "private_key",
            "key.pem",
            "user.info",
            "jaas",
            "oauthbearer.config",
        ];
        let key = key.to_ascii_lowercase();
        !key.ends_with("_env") && !key.ends_with("_file") && SIGNS.iter().any(|s| key.contains(s))
    }

    /// Where `value`, a URL or a connection string, has passwords, in order.
    ///
    /// People paste passwords without escaping them, so this errs towards taking too much.
    #[doc(hidden)]
    pub fn passwords_in(value: &str) -> Vec<Range<usize>> {
        let user_info = value.find("://").and_then(|scheme| {
            let user = scheme + "://".len();
            let end = user + value[user..].rfind('@')?;
            Some(user + value[user..end].find(':')? + 1..end)
        });
        let mut found = Vec::from_iter(user_info);
        // `pass` is Redis's word, in the URL of a Unix socket.
        let (lower, words) = (value.to_ascii_lowercase(), ["password", "?pass", "&pass"]);
        for (at, word) in words.into_iter().flat_map(|word| lower.match_indices(word)) {
            let Some(rest) = value[at + word.len()..].trim_start().strip_prefix('=') else {
                continue;
            };
            let rest = rest.trim_start();
            let length = match rest.strip_prefix('\'') {
                Some(quoted) => quoted.rfind('\'').map(|end| end + 2),
                None if value.contains("://") => rest.find('&'),
                None => rest.find(char::is_whitespace),
            };
            let start = value.len() - rest.len();
            found.push(start..start + length.unwrap_or(rest.len()));
        }
        found.retain(|range| !range.is_empty());
        found.sort_by_key(|range| range.start);
        found.dedup_by(|later, earlier| {
            let overlaps = later.start <= earlier.end;
            if overlaps {
                earlier.end = earlier.end.max(later.end);
            }
            overlaps
        });
        found
    }
}

/// `value` with the passwords of a URL or connection string masked. Other text stays as it is.
pub fn mask_url(value: &str) -> String {
    let mut masked = value.to_owned();
    for password in Options::passwords_in(value).into_iter().rev() {
        masked.replace_range(password, Options::MASK);
    }
    masked
}
