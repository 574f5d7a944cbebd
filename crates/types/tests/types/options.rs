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
