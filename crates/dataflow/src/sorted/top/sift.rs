//! Leaving out, by their order alone, the changes that cannot touch the leaders of a top-N which
//! keeps no other rows. As a rule that is nearly all of them, and the first column of the order
//! tells.

use freshet_sql::stream::{Ranking, Top};
use freshet_types::{Packed, Result};

use crate::sorted::arrivals::Arrivals;

/// `boundaries` has, for each partition, the order of its last leader if there is no room after it.
pub(super) fn sift(arrivals: &mut Arrivals, top: &Top, boundaries: &[Option<&[u8]>]) -> Result<()> {
    let order = &top.sorting.order[..];
    let stages = [order.get(..1), Some(order).filter(|order| order.len() > 1)];
    for by in stages.into_iter().flatten() {
        let orders = arrivals.orders(by)?;
        sift_by(&orders, arrivals, top, boundaries);
    }
    Ok(())
}

/// `orders` may be by leading columns only. Such a one is less than all that start with it, so
/// a tie keeps its row.
fn sift_by(orders: &Packed, arrivals: &mut Arrivals, top: &Top, boundaries: &[Option<&[u8]>]) {
    let Arrivals { groups, weights, .. } = arrivals;
    let (mut near, mut inserted, mut start, mut kept) = (Vec::new(), Vec::new(), 0, 0);
    for (end, boundary) in groups.ends.iter_mut().zip(boundaries) {
        let rows = (start..*end as usize).map(|at| (orders.get(at), groups.rows[at]));
        near.clear();
        near.extend(rows.filter(|(order, _)| boundary.is_none_or(|boundary| *order <= boundary)));

        if near.len() as i64 > *top.numbers.end() && top.ranking != Ranking::DenseRank {
            // Any retraction may undo one of the insertions.
            let mut room = *top.numbers.end() as usize;
            inserted.clear();
            for &(order, row) in &near {
                match weights[row as usize] {
                    1.. => inserted.push(order),
                    weight => room = room.saturating_add(weight.unsigned_abs() as usize),
                }
            }
            if inserted.len() > room {
                let last = match room {
                    1 => inserted.iter().copied().min().unwrap_or_default(),
                    _ => *inserted.select_nth_unstable(room - 1).1,
                };
                near.retain(|(order, _)| *order <= last);
            }
        }
        for &(_, row) in &near {
            groups.rows[kept] = row;
            kept += 1;
        }
        start = std::mem::replace(end, kept as u32) as usize;
    }
    groups.rows.truncate(kept);
}
