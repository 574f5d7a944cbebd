//! Text and binary forms against recorded answers.
//!
//! A file under `forms/` has sections named by a type. Each line has an input as a JSON string and,
//! after `=>`, either the text form as a JSON string and the binary form in hexadecimal, or the
//! SQLSTATE and message of the error.

use freshet_types::{SqlType, binary, text};

use crate::values::{binary_form, hex, text_form, type_named};

#[test]
fn numbers() {
    check(include_str!("forms/numbers.txt"));
}

#[test]
fn strings_json_and_arrays() {
    check(include_str!("forms/strings.txt"));
}

#[test]
fn dates_times_and_intervals() {
    check(include_str!("forms/times.txt"));
}

#[test]
fn deliberate_differences() {
    check(include_str!("forms/differences.txt"));
}

fn check(file: &str) {
    let mut ty = SqlType::Text;
    let mut wrong = Vec::new();
    for line in file.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        if let Some(section) = line.strip_prefix('[') {
            ty = type_named(section.strip_suffix(']').unwrap());
            continue;
        }
        let (input, expected) = line.split_once(" => ").unwrap();
        let actual = answer(&serde_json::from_str::<String>(input).unwrap(), &ty);
        if actual.trim_end() != expected {
            wrong.push(format!("{ty} {input}\texpected {expected}\tactual {actual}"));
        }
    }
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}

fn answer(input: &str, ty: &SqlType) -> String {
    let value = match text::parse(input, ty) {
        Ok(value) => value,
        Err(error) => return format!("{} {error}", error.state()),
    };
    let (text, bytes) = (text_form(&value, ty, 0), binary_form(&value, ty, 0));
    let mut reader = binary::Reader::new(ty, 1);
    reader.push(&bytes).unwrap();
    assert_eq!(text_form(&reader.finish(), ty, 0), text, "{ty} {input:?} through its binary form");
    format!("{} {}", serde_json::to_string(&text).unwrap(), hex(&bytes))
}
