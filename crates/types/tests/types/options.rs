//! `WITH (…)` lists.

use std::time::Duration;

use freshet_types::Options;

#[test]
fn options_are_taken_by_type() {
    let mut options = Options::from_iter([
        ("paused", "on"),
        ("rate", "100"),
        ("retention", "1 day 1.5 seconds"),
        ("format", "CSV"),
    ]);
    assert_eq!(options.take_bool("paused").unwrap(), Some(true));
    assert_eq!(options.take_u64("rate").unwrap(), Some(100));
    assert_eq!(options.take_u64("rows").unwrap(), None);
    assert_eq!(
        options.take_duration("retention").unwrap(),
        Some(Duration::from_millis(86_401_500))
    );
    assert_eq!(options.take_choice("format", &[("json", 1), ("csv", 2)]).unwrap(), Some(2));
    options.finish().unwrap();
}

#[test]
fn a_duration_has_a_fixed_length_and_is_not_negative() {
    for value in ["1 month", "-1 second", "soon"] {
        let error = Options::from_iter([("refresh", value)]).take_duration("refresh").unwrap_err();
        assert_eq!(error.message(), format!("invalid value for option \"refresh\": \"{value}\""));
    }
}

#[test]
fn what_is_left_over_is_explained() {
    let finish = |key| {
        let mut options = Options::from_iter([("format", "csv"), (key, "x")]);
        options.take("format");
        options.take("delimiter");
        let error = options.finish().unwrap_err();
        format!("{error}. {}", error.hint().unwrap_or_default())
    };
    assert_eq!(
        finish("delimeter"),
        r#"unrecognized option "delimeter". Perhaps you meant "delimiter"."#
    );
    assert_eq!(finish("x"), r#"unrecognized option "x". The options here are: delimiter, format."#);
    assert_eq!(finish("format"), r#"option "format" specified more than once. "#);
}

#[test]
fn a_missing_option_points_at_its_misspelling() {
    let error = Options::from_iter([("topci", "clicks")]).require("topic").unwrap_err();
    assert_eq!(error.message(), "option \"topic\" is required");
    assert!(error.hint().unwrap().contains("\"topci\""));
}

#[test]
fn secrets_are_known_by_their_names() {
    for key in ["password", "kafka.sasl.password", "SECRET_ACCESS_KEY", "kafka.ssl.key.pem"] {
        assert!(Options::is_secret(key), "{key}");
    }
    for key in ["key", "primary_key", "url", "password_env", "password_file"] {
        assert!(!Options::is_secret(key), "{key}");
    }
}

#[test]
fn passwords_in_urls_are_masked() {
    let cases = [
        ("mysql://u:pw@host:3306/db", "mysql://u:********@host:3306/db"),
        ("redis://:p@ss/w:rd@host", "redis://:********@host"),
        ("postgres://h/db?Password=a b&user=u", "postgres://h/db?Password=********&user=u"),
        ("host=h password = 'a b' user=u", "host=h password = ******** user=u"),
        ("mysql://u:password=x@h", "mysql://u:********"),
        ("redis+unix:///r.sock?pass=pw&db=1", "redis+unix:///r.sock?pass=********&db=1"),
        ("unix:///r.sock?db=1&pass=pw", "unix:///r.sock?db=1&pass=********"),
        ("postgres://u@host:5432/db", "postgres://u@host:5432/db"),
        ("localhost:9092", "localhost:9092"),
    ];
    for (value, masked) in cases {
        assert_eq!(freshet_types::mask_url(value), masked);
    }
}
