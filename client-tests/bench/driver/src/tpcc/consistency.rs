//! TPC-C's consistency conditions 1 to 4, and the history's sum.

use std::collections::HashMap;

use pico_args::Arguments;

use super::{DELIVERED_ORDERS, DISTRICTS, number};
use crate::Outcome;
use crate::link::Link;

/// A table's keys as their numbers, each with one numeric field.
fn column(link: &mut Link, table: &str, field: &str) -> Outcome<Vec<(Vec<i64>, i64)>> {
    link.send(&["KEYS", &format!("{table}:*")]);
    let mut rows = Vec::new();
    for keys in link.exchange()?.remove(0).chunks(500) {
        keys.iter()
            .for_each(|key| link.send(&[b"HGET", &key[..], field.as_bytes()]));
        for (key, reply) in keys.iter().zip(link.exchange()?) {
            let numbers = key
                .split(|&byte| byte == b':')
                .skip(1)
                .map(number)
                .collect::<Outcome<_>>()?;
            rows.push((numbers, number(&reply[0])?));
        }
    }
    Ok(rows)
}

#[derive(Clone, Copy, Default)]
struct Totals {
    rows: i64,
    sum: i64,
    id_max: i64,
}

fn by_district(rows: Vec<(Vec<i64>, i64)>) -> HashMap<Vec<i64>, Totals> {
    let mut totals = HashMap::<_, Totals>::new();
    for (key, value) in rows {
        let it = totals.entry(key[..2].to_vec()).or_default();
        *it = Totals {
            rows: it.rows + 1,
            sum: it.sum + value,
            id_max: it.id_max.max(key[2]),
        };
    }
    totals
}

pub fn check(flags: &mut Arguments) -> Outcome {
    let link = &mut Link::connect(flags.value_from_str("--port")?)?;
    let (warehouses, districts) = (
        column(link, "warehouse", "ytd")?,
        column(link, "district", "ytd")?,
    );
    assert_eq!(
        districts.len(),
        flags.value_from_str::<_, usize>("--warehouses")? * DISTRICTS as usize
    );
    for (key, ytd) in &warehouses {
        let sum: i64 = districts
            .iter()
            .filter(|(district, _)| district[0] == key[0])
            .map(|(_, ytd)| ytd)
            .sum();
        assert_eq!(*ytd, sum, "the takings of warehouse {key:?}");
    }
    let total = |rows: &[(Vec<i64>, i64)]| rows.iter().map(|(_, value)| value).sum::<i64>();
    assert_eq!(
        total(&column(link, "history", "amount")?),
        total(&warehouses),
        "the history's sum"
    );
    assert_eq!(
        total(&column(link, "customer", "ytd_payment")?),
        total(&warehouses),
        "the customers' payments"
    );

    let orders = by_district(column(link, "order", "ol_cnt")?);
    let new_orders = by_district(column(link, "new_order", "o_id")?);
    let lines = by_district(column(link, "order_line", "quantity")?);
    for (key, next_id) in column(link, "district", "next_o_id")? {
        assert_eq!(
            [
                orders[&key].id_max,
                orders[&key].rows,
                new_orders[&key].id_max
            ],
            [next_id - 1; 3],
            "the last order of {key:?}"
        );
        assert_eq!(
            new_orders[&key].rows,
            next_id - 1 - i64::from(DELIVERED_ORDERS),
            "the new orders of {key:?}"
        );
        assert_eq!(
            lines[&key].rows, orders[&key].sum,
            "the order lines of {key:?}"
        );
    }
    println!("districts_checked {}", districts.len());
    Ok(())
}
