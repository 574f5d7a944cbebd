//! HTTP has the roles, passwords and TLS of SQL.

use freshet_harness::{Connection, Http, Server, eventually};
use serde_json::json;

use super::{LATE, STREAM, TIMED, added, ask, curl, refusal, run, start};
use crate::FRESHET;
use crate::access::tls::{Certificate, ELLIPTIC, PASSWORD};
use crate::cli::shell::Shell;

#[track_caller]
fn user_of(http: &Http) -> String {
    run(http, "SELECT current_user")[1]["rows"][0][0].as_str().unwrap().to_owned()
}

#[test]
fn a_password_is_asked_for_and_a_change_holds_at_once() {
    let server = Server::start_in(FRESHET, &[], &[("FRESHET_PASSWORD", "first-secret")]);
    let mut db = Connection::open_as(server.port(), "freshet", Some("first-secret")).unwrap();
    db.run(STREAM);
    db.run("CREATE USER app PASSWORD 'sécond:secret'; GRANT INSERT ON s TO app");
    let http = server.http();
    assert_eq!([http.get("/").status, http.get("/healthz").status], [200, 200]);
    for response in [http.get("/metrics"), http.post("/ingest/s", "{}")] {
        refusal(&response, 401, "28000");
        assert!(response.header("WWW-Authenticate").unwrap().starts_with("Basic "));
    }
    let console = ask(&http, &json!({"sql": "SELECT 1"})).finish();
    assert_eq!((console.status, console.header("WWW-Authenticate")), (401, None));
    for header in ["Bearer third-secret", "Basic !", "Basic"] {
        refusal(&http.header("Authorization", header).get("/metrics"), 401, "28000");
    }

    let send = |user, password| http.user(user, password).post("/ingest/s", "{}");
    assert_eq!(user_of(&http.user("app", "sécond:secret")), "app");
    assert_eq!(added(&send("app", "sécond:secret")), 1);
    // That it is remembered helps no other password, and no other role.
    for (user, password) in [("app", ""), ("freshet", "sécond:secret"), ("who", "sécond:secret")]
    {
        let error = refusal(&send(user, password), 401, "28P01");
        assert_eq!(error["message"], format!("password authentication failed for user \"{user}\""));
    }
    db.run("ALTER ROLE app PASSWORD 'new-secret'");
    refusal(&send("app", "sécond:secret"), 401, "28P01");
    assert_eq!(added(&send("app", "new-secret")), 1);
    db.run("ALTER ROLE app NOLOGIN");
    refusal(&send("app", "new-secret"), 401, "28000");
    db.run("ALTER ROLE app LOGIN; DROP OWNED BY app");
    refusal(&send("app", "new-secret"), 403, "42501");
    db.run("DROP ROLE app");
    refusal(&send("app", "new-secret"), 401, "28P01");
    assert_eq!(db.integer("SELECT count(*) FROM s"), 2);

    let admin = http.user("freshet", "first-secret");
    assert_eq!(run(&admin, "CREATE USER bi PASSWORD 'fourth-secret'")[1]["type"], "end");
    let misspelt = run(&admin, "CREATE USER bo PASWORD 'fifth-secret'");
    assert_eq!(misspelt[0]["code"], "42601");
    assert_eq!(ask(&admin, &json!({"sql": "", "limit": "sixth-secret"})).finish().status, 400);
    refusal(&send("last\nline", ""), 401, "28P01");
    eventually(|| server.log().contains("authentication failed for user \"last line\""));
    assert!(!server.log().contains("secret"), "{}", server.log());
}

#[test]
fn without_passwords_a_request_is_the_role_that_it_names() {
    let (_server, mut db, http) = start(TIMED);
    db.run("CREATE USER app; CREATE USER bi; GRANT INSERT ON timed TO app");
    assert_eq!([user_of(&http), user_of(&http.user("who", ""))], ["freshet", "freshet"]);
    let (app, bi) = (http.user("app", ""), http.user("bi", ""));
    refusal(&bi.post("/ingest/timed", LATE), 403, "42501");
    refusal(&bi.get("/metrics"), 403, "42501");
    assert_eq!(run(&app, "SELECT * FROM timed")[0]["code"], "42501");

    // Neither its own warnings nor those that a key has kept name a view that it may not read.
    let told = |http: &Http| http.post("/ingest/timed", LATE).json()["warnings"].to_string();
    assert!(told(&http.header("Idempotency-Key", "k")).contains("minutes"));
    for warnings in [told(&app), told(&app.header("Idempotency-Key", "k"))] {
        assert!(warnings.contains("late") && !warnings.contains("minutes"), "{warnings}");
    }
    refusal(&bi.header("Idempotency-Key", "k").post("/ingest/timed", LATE), 403, "42501");
}

#[test]
fn curl_verifies_the_certificate_and_tls_can_be_required() {
    let certificate = Certificate::new(ELLIPTIC);
    let (trusted, user) = (certificate.path("cert.pem"), format!("freshet:{PASSWORD}"));
    for (flags, in_plain_text) in [(&[][..], "200"), (&["--require-tls"][..], "403")] {
        let server = certificate.serve(flags);
        let get = |scheme: &str, more: &[&str]| {
            let url = format!("{scheme}://127.0.0.1:{}/metrics", server.http_port());
            curl(&url, &[&["--cacert", &trusted, "-u", &user, "-o", "/dev/null"], more].concat())
        };
        assert_eq!([get("https", &[]), get("http", &[])], ["200", in_plain_text]);
        let unencrypted_page = format!("Origin: http://127.0.0.1:{}", server.http_port());
        assert_eq!(get("https", &["-H", &unencrypted_page]), "403");
    }
}

#[test]
fn the_port_needs_a_password_beyond_loopback_and_can_be_off() {
    let (shell, server) = (Shell::new(), Server::start(FRESHET));
    shell.run("serve --http 0.0.0.0:0").failed("without a password");
    let taken = format!("serve --http {}", server.http_port());
    shell.run(&taken).failed("already in use").failed("--http off");
    assert!(!shell.path("freshet-data").exists());
    shell.run("serve --http on").failed("or off");
    shell.run("serve --http-host https://db.example").failed("no scheme");

    assert!(server.log().contains("the console is at http://127.0.0.1:"));
    assert!(!Server::start_with(FRESHET, &["--http", "off"]).log().contains("console"));
}
