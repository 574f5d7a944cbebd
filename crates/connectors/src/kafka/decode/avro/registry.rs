//! A schema registry that speaks Confluent's HTTP interface.

use freshet_types::{Error, Options, Result, SqlState};
use reqwest::{Certificate, Client, StatusCode};
use serde::Deserialize;
use serde::de::IgnoredAny;
use url::Url;

use crate::Fault;
use crate::connector::{invalid, with_causes};
use crate::kafka::client::PATIENCE;
use crate::kafka::decode::bad_record;

/// The longest answer that is read.
const MAX_ANSWER_BYTES: usize = 8 << 20;

/// The registry's code for an id that it does not know. A bare 404 may be a wrong address.
const SCHEMA_NOT_FOUND: u32 = 40403;

#[derive(Clone)]
pub(in crate::kafka::decode) struct Registry {
    /// May hold a user and a password.
    url: Url,
    login: Option<(String, Option<String>)>,
    client: Client,
}

#[derive(Deserialize)]
struct Answer {
    schema: Option<String>,
    #[serde(rename = "schemaType")]
    kind: Option<String>,
    references: Option<Vec<IgnoredAny>>,
    error_code: Option<u32>,
}

impl Registry {
    /// Takes `schema_registry` and the options that begin with it.
    pub(in crate::kafka::decode) fn take(options: &mut Options) -> Result<Self> {
        let url = Url::parse(&options.require("schema_registry")?).ok();
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https")).ok_or_else(|| {
            invalid("invalid value for option \"schema_registry\"")
                .with_hint("Use a URL such as 'http://localhost:8081'.")
        })?;
        let (user, password) =
            (options.take("schema_registry_user"), options.take("schema_registry_password"));
        if user.is_none() && password.is_some() {
            return Err(invalid(
                "option \"schema_registry_password\" needs \"schema_registry_user\"",
            ));
        }
        let mut client = Client::builder().timeout(PATIENCE).no_proxy();
        if let Some(pem) = options.take("schema_registry_ca") {
            let certificates = Certificate::from_pem_bundle(pem.as_bytes()).unwrap_or_default();
            if certificates.is_empty() {
                return Err(invalid("option \"schema_registry_ca\" holds no certificate in PEM")
                    .with_hint("Name a file with \"schema_registry_ca_file\"."));
            }
            client =
                certificates.into_iter().fold(client, |it, root| it.add_root_certificate(root));
        }
        let client = client.build().map_err(|error| invalid(causes(error)))?;
        Ok(Self { url, login: user.map(|user| (user, password)), client })
    }

    /// The schema of this id, or else why no record with this id can be read.
    pub(super) async fn schema(&self, id: u32) -> Result<Result<String>, Fault> {
        let (status, body) = self.get(id).await.map_err(|reason| self.trouble(id, &reason))?;
        match serde_json::from_slice(&body) {
            Ok(Answer { error_code: Some(SCHEMA_NOT_FOUND), .. }) => {
                Ok(Err(bad_record(format!("the schema registry has no schema {id}"))))
            }
            Ok(Answer { schema: Some(schema), kind, references, .. }) if status.is_success() => {
                Ok(match kind.filter(|kind| kind != "AVRO") {
                    Some(kind) => Err(bad_record(format!("schema {id} is {kind}, not Avro"))),
                    None if references.is_some_and(|it| !it.is_empty()) => Err(Error::unsupported(
                        format!("schema {id} refers to other schemas, which is not supported"),
                    )),
                    None => Ok(schema),
                })
            }
            _ => Err(self.trouble(id, &format!("it answered {status}, without a schema"))),
        }
    }

    async fn get(&self, id: u32) -> Result<(StatusCode, Vec<u8>), String> {
        let mut url = self.url.clone();
        url.set_path(&format!("{}/schemas/ids/{id}", self.url.path().trim_end_matches('/')));
        let mut request = self.client.get(url);
        if let Some((user, password)) = &self.login {
            request = request.basic_auth(user, password.as_ref());
        }
        let mut response = request.send().await.map_err(causes)?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(causes)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_ANSWER_BYTES {
                return Err(format!("its answer is longer than {MAX_ANSWER_BYTES} bytes"));
            }
        }
        Ok((response.status(), body))
    }

    fn trouble(&self, id: u32, reason: &str) -> Fault {
        let place = self.url.origin().ascii_serialization();
        let message = format!("could not get schema {id} from the registry at {place}: {reason}");
        Fault::Transient(Error::new(SqlState::CONNECTION_FAILURE, message))
    }
}

/// Why a request failed, without its URL, which may hold a password.
fn causes(error: reqwest::Error) -> String {
    with_causes(&error.without_url())
}
