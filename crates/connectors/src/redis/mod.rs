//! Redis: a set or a hash as a reference table, or kept equal to a view.

mod read;
mod shape;
mod write;

use async_trait::async_trait;
use freshet_types::{Error, Result, SqlState};
use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, ConnectionAddr, ConnectionInfo, FromRedisValue, IntoConnectionInfo,
    Pipeline, RedisError, TlsCertificates,
};

pub(crate) use self::read::source;
pub(crate) use self::write::sink;
use crate::connector::invalid;
use crate::database::endpoint::{Access, Client, Endpoint, answered, bad_url, disconnected};
use crate::database::tls::Mode;

struct Redis(MultiplexedConnection);

fn address(endpoint: &Endpoint) -> Result<ConnectionInfo> {
    let parsed = endpoint.url.as_str().into_connection_info();
    let address = parsed.map_err(|error| bad_url(&error, "redis://host:6379/0"))?;
    let is_encrypted = matches!(address.addr(), ConnectionAddr::TcpTls { .. });
    let mode = if is_encrypted { Mode::Verify } else { Mode::Disable };
    if endpoint.tls.mode.is_some_and(|asked| asked != mode) {
        return Err(invalid("the sslmode of option \"url\" does not go with its scheme")
            .with_hint("redis:// is not encrypted; rediss:// is, and checks the certificate."));
    }
    let Some(password) = &endpoint.password else { return Ok(address) };
    let settings = address.redis_settings().clone().set_password(password);
    Ok(address.set_redis_settings(settings))
}

#[async_trait]
impl Client for Redis {
    const SYSTEM: &'static str = "Redis";

    fn check(endpoint: &Endpoint) -> Result<()> {
        address(endpoint).map(drop)
    }

    async fn connect(endpoint: &Endpoint, _: Access) -> Result<Self> {
        let address = address(endpoint)?;
        let client = match endpoint.tls.root_pem()? {
            None => redis::Client::open(address),
            root_cert => {
                let certificates = TlsCertificates { client_tls: None, root_cert };
                redis::Client::build_with_tls(address, certificates)
            }
        };
        // The endpoint's timeout takes the place of the client's own.
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let client = client.map_err(ours)?;
        client.get_multiplexed_async_connection_with_config(&config).await.map(Self).map_err(ours)
    }
}

impl Redis {
    async fn run<T: FromRedisValue>(&mut self, commands: &Pipeline) -> Result<T> {
        commands.query_async(&mut self.0).await.map_err(ours)
    }
}

fn ours(error: RedisError) -> Error {
    let answers = error.clone().into_server_errors();
    match answers.as_deref() {
        Some([(_, first), ..]) => {
            let message = format!("{} {}", first.code(), first.details().unwrap_or_default());
            answered(Redis::SYSTEM, "", &message)
        }
        _ => disconnected(Redis::SYSTEM, &error),
    }
}

/// The error for a key that holds another kind of value.
fn wrong_type(key: &str, found: &str, wanted: &str) -> Error {
    let message = format!("key \"{key}\" in Redis holds a {found}, not {wanted}");
    Error::new(SqlState::WRONG_OBJECT_TYPE, message)
}
