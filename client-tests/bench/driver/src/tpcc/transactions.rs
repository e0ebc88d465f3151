//! Each transaction watches and reads in one round trip, and writes in a second.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use fastrand::Rng;
use pico_args::Arguments;

use super::population::DISTRICT_FIELDS;
use super::text::timestamp;
use super::{CUSTOMERS, DISTRICTS, ITEMS, number, put, row, skewed};
use crate::Outcome;
use crate::link::Link;

const TERMINALS: u32 = 8;
const CUSTOMER_DATA_BYTES_MAX: usize = 500;

struct Terminal {
    link: Link,
    random: Rng,
    warehouse: u32,
    warehouses: u32,
    now: String,
}

/// New-Order and Payment in equal shares. One that loses a race is not counted.
pub fn run(flags: &mut Arguments) -> Outcome {
    let (port, warehouses, seed): (u16, u32, u32) = (
        flags.value_from_str("--port")?,
        flags.value_from_str("--warehouses")?,
        flags.value_from_str("--seed")?,
    );
    let duration = Duration::from_secs_f64(flags.value_from_str("--seconds")?);
    let started = Instant::now();
    let work = move |number: u32| -> Outcome<u64> {
        let random = Rng::with_seed((seed * TERMINALS + number).into());
        let mut terminal = Terminal {
            link: Link::connect(port)?,
            random,
            warehouse: number % warehouses + 1,
            warehouses,
            now: String::new(),
        };
        let mut committed = 0;
        while started.elapsed() < duration {
            terminal.now =
                timestamp(CUSTOMERS * 60 + seed * 600 + started.elapsed().as_secs() as u32);
            if terminal.random.bool() {
                terminal.new_order()
            } else {
                terminal.payment()
            }?;
            terminal.link.send(&["EXEC"]);
            committed += u64::from(
                terminal
                    .link
                    .exchange()?
                    .last()
                    .is_some_and(|reply| !reply.is_empty()),
            );
        }
        Ok(committed)
    };
    let threads: Vec<_> = (0..TERMINALS)
        .map(|number| std::thread::spawn(move || work(number)))
        .collect();
    let committed: Outcome<u64> = threads
        .into_iter()
        .map(|thread| thread.join().map_err(|_| "a terminal panicked")?)
        .sum();
    println!(
        "transactions_per_second {}",
        committed? as f64 / started.elapsed().as_secs_f64()
    );
    Ok(())
}

impl Terminal {
    fn supplier(&mut self, remote_percent: u8) -> u32 {
        if self.random.u8(..100) < remote_percent {
            self.random.u32(1..=self.warehouses)
        } else {
            self.warehouse
        }
    }

    fn add(&mut self, key: &str, field: &str, amount: i64) {
        self.link
            .send(&["HINCRBY", key, field, &amount.to_string()]);
    }

    fn new_order(&mut self) -> Outcome {
        let (warehouse, district, customer) = (
            self.warehouse,
            self.random.u32(1..=DISTRICTS),
            skewed(&mut self.random, 1023, CUSTOMERS),
        );
        let place = format!("{warehouse}:{district}");
        let district_key = format!("district:{place}");
        let items: BTreeSet<u32> = (0..self.random.u32(5..=15))
            .map(|_| skewed(&mut self.random, 8191, ITEMS))
            .collect();
        let lines: Vec<_> = items
            .into_iter()
            .map(|item| (item, self.supplier(1)))
            .collect();
        let stock_keys: Vec<_> = lines
            .iter()
            .map(|(item, supplier)| format!("stock:{supplier}:{item}"))
            .collect();

        self.link.send(
            &["WATCH", &district_key]
                .into_iter()
                .chain(stock_keys.iter().map(String::as_str))
                .collect::<Vec<_>>(),
        );
        self.link
            .send(&["HMGET", &district_key, "next_o_id", "tax"]);
        self.link
            .send(&["HGET", &format!("warehouse:{warehouse}"), "tax"]);
        self.link.send(&[
            "HMGET",
            &format!("customer:{place}:{customer}"),
            "discount",
            "last",
            "credit",
        ]);
        for ((item, _), stock_key) in lines.iter().zip(&stock_keys) {
            self.link
                .send(&["HMGET", &format!("item:{item}"), "price", "name", "data"]);
            self.link.send(&[
                "HMGET",
                stock_key,
                "quantity",
                "ytd",
                "order_cnt",
                "remote_cnt",
                DISTRICT_FIELDS[district as usize - 1],
                "data",
            ]);
        }
        let replies = self.link.exchange()?;

        let id = number(&replies[1][0])?;
        let all_local = u8::from(lines.iter().all(|&(_, supplier)| supplier == warehouse));
        self.link.send(&["MULTI"]);
        self.add(&district_key, "next_o_id", 1);
        let order = row!["c_id" => customer, "entry_d" => self.now, "carrier_id" => "", "ol_cnt" => lines.len(), "all_local" => all_local];
        put(&mut self.link, &format!("order:{place}:{id}"), &order);
        put(
            &mut self.link,
            &format!("new_order:{place}:{id}"),
            &row!["o_id" => id],
        );
        for (line, &(item, supplier)) in lines.iter().enumerate() {
            let (price, stock, quantity) = (
                number(&replies[4 + 2 * line][0])?,
                &replies[5 + 2 * line],
                self.random.i64(1..=10),
            );
            let left = number(&stock[0])? - quantity;
            let update = row![
                "quantity" => if left < 10 { left + 91 } else { left }, "ytd" => number(&stock[1])? + quantity,
                "order_cnt" => number(&stock[2])? + 1, "remote_cnt" => number(&stock[3])? + i64::from(supplier != warehouse),
            ];
            put(&mut self.link, &stock_keys[line], &update);
            let row = row!["i_id" => item, "supply_w_id" => supplier, "delivery_d" => "", "quantity" => quantity, "amount" => price * quantity, "dist_info" => str::from_utf8(&stock[4])?];
            put(
                &mut self.link,
                &format!("order_line:{place}:{id}:{}", line + 1),
                &row,
            );
        }
        Ok(())
    }

    /// The customer is always found by number: a server has no index of last names.
    fn payment(&mut self) -> Outcome {
        let (warehouse, district, amount) = (
            self.warehouse,
            self.random.u32(1..=DISTRICTS),
            self.random.i64(100..=500_000),
        );
        let customer = format!(
            "{}:{district}:{}",
            self.supplier(15),
            skewed(&mut self.random, 1023, CUSTOMERS)
        );
        let keys = [
            format!("customer:{customer}"),
            format!("warehouse:{warehouse}"),
            format!("district:{warehouse}:{district}"),
        ];
        self.link.send(&["WATCH", &keys[0]]);
        keys.iter()
            .for_each(|key| self.link.send(&["HGETALL", key]));
        let replies = self.link.exchange()?;
        let field = |row: usize, name: &str| -> Outcome<&str> {
            let pair = replies[row + 1]
                .chunks_exact(2)
                .find(|pair| pair[0] == name.as_bytes());
            Ok(str::from_utf8(&pair.ok_or("a field is missing")?[1])?)
        };
        let count = field(0, "payment_cnt")?.parse::<i64>()? + 1;
        let mut update = row!["balance" => field(0, "balance")?.parse::<i64>()? - amount, "ytd_payment" => field(0, "ytd_payment")?.parse::<i64>()? + amount, "payment_cnt" => count];
        if field(0, "credit")? == "BC" {
            let mut data = format!("{customer} {amount} {}", field(0, "data")?);
            data.truncate(CUSTOMER_DATA_BYTES_MAX);
            update.push(("data", data));
        }
        self.link.send(&["MULTI"]);
        self.add(&keys[1], "ytd", amount);
        self.add(&keys[2], "ytd", amount);
        put(&mut self.link, &keys[0], &update);
        let history = row!["d_id" => district, "w_id" => warehouse, "date" => self.now, "amount" => amount, "data" => format!("{}    {}", field(1, "name")?, field(2, "name")?)];
        put(
            &mut self.link,
            &format!("history:{customer}:{count}"),
            &history,
        );
        Ok(())
    }
}
