//! The checker itself, on small histories that have each anomaly and on others that only look odd.

use super::checker::Anomaly::{self, LostUpdate, Phantom, StaleRead, TornRead};
use super::checker::Outcome::{self, Acknowledged, Refused, Unknown};
use super::checker::{History, Id, Key, List, Read, Span, Write};

/// A key, and the ids under it.
type Shown<'a> = (Key, &'a [Id]);

/// The anomaly among `writes`, which are numbered from 1, and `reads`.
fn anomaly(writes: &[(Span, &[Key], Outcome)], reads: &[(Span, &[Shown])]) -> Option<Anomaly> {
    let write = |(span, keys, outcome): &(Span, &[Key], Outcome)| Write {
        span: span.clone(),
        keys: keys.to_vec(),
        outcome: *outcome,
    };
    let list = |&(key, ids): &Shown| List { relation: "t", key, ids: ids.into(), is_ordered: true };
    let read = |(span, lists): &(Span, &[Shown])| Read {
        span: span.clone(),
        lists: lists.iter().map(list).collect(),
    };
    let history = History {
        writes: (1..).zip(writes.iter().map(write)).collect(),
        reads: reads.iter().map(read).collect(),
    };
    history.check().err().map(|(anomaly, _)| anomaly)
}

#[test]
fn whatever_one_order_explains_passes() {
    let racing: &[(Span, &[Key], Outcome)] =
        &[(0..9, &[0, 1], Acknowledged), (1..8, &[0], Acknowledged), (2..3, &[1], Refused)];
    let reads: &[(Span, &[Shown])] = &[
        (2..7, &[(0, &[2, 1]), (1, &[1])]),
        (3..4, &[(0, &[]), (1, &[])]),
        (5..6, &[(0, &[2]), (1, &[])]),
    ];
    assert_eq!(anomaly(racing, reads), None);
    let unknown: &[(Span, &[Key], Outcome)] = &[(0..1, &[0], Unknown)];
    assert_eq!(anomaly(unknown, &[(2..3, &[(0, &[])]), (4..5, &[(0, &[1])])]), None);
}

#[test]
fn a_lost_update_is_found() {
    let racing: &[(Span, &[Key], Outcome)] =
        &[(0..5, &[0], Acknowledged), (1..6, &[0], Acknowledged), (7..8, &[0], Acknowledged)];
    assert_eq!(anomaly(racing, &[(2..3, &[(0, &[1])]), (3..4, &[(0, &[2])])]), Some(LostUpdate));
    assert_eq!(anomaly(racing, &[(9..10, &[(0, &[2, 3])])]), Some(LostUpdate));
}

#[test]
fn a_stale_read_is_found() {
    assert_eq!(anomaly(&[(0..1, &[0], Acknowledged)], &[(2..3, &[(0, &[])])]), Some(StaleRead));
    let seen_and_gone: &[(Span, &[Shown])] = &[(2..3, &[(0, &[1])]), (4..5, &[(0, &[])])];
    assert_eq!(anomaly(&[(0..1, &[0], Unknown)], seen_and_gone), Some(StaleRead));
}

#[test]
fn a_torn_read_is_found() {
    let both: &[(Span, &[Key], Outcome)] = &[(0..9, &[0, 1], Unknown)];
    assert_eq!(anomaly(both, &[(1..2, &[(0, &[1]), (1, &[])])]), Some(TornRead));
    assert_eq!(anomaly(both, &[(1..2, &[(0, &[1]), (0, &[])])]), Some(TornRead));

    let in_turn: &[(Span, &[Key], Outcome)] =
        &[(1..2, &[0], Acknowledged), (3..4, &[1], Acknowledged)];
    assert_eq!(anomaly(in_turn, &[(0..5, &[(0, &[]), (1, &[2])])]), Some(TornRead));

    let racing: &[(Span, &[Key], Outcome)] =
        &[(0..9, &[0], Acknowledged), (0..9, &[1], Acknowledged)];
    let forked: &[(Span, &[Shown])] =
        &[(1..4, &[(0, &[1]), (1, &[])]), (2..5, &[(0, &[]), (1, &[2])])];
    assert_eq!(anomaly(racing, forked), Some(TornRead));
}

#[test]
fn a_write_that_cannot_be_there_is_found() {
    let writes: &[(Span, &[Key], Outcome)] = &[(2..3, &[0], Acknowledged), (2..3, &[0], Refused)];
    let reads: [(Span, &[Shown]); 5] = [
        (0..1, &[(0, &[1])]),
        (4..5, &[(0, &[1, 1])]),
        (4..5, &[(0, &[1, 2])]),
        (4..5, &[(0, &[1, 3])]),
        (4..5, &[(1, &[1])]),
    ];
    for read in reads {
        assert_eq!(anomaly(writes, std::slice::from_ref(&read)), Some(Phantom), "{read:?}");
    }
}
