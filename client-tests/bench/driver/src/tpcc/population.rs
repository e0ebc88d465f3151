use fastrand::Rng;
use pico_args::Arguments;

use super::text::{Text, district_info, last_name, phone, timestamp};
use super::{CUSTOMERS, DELIVERED_ORDERS, DISTRICTS, ITEMS, put, row, skewed};
use crate::Outcome;
use crate::link::Link;

pub const DISTRICT_FIELDS: [&str; DISTRICTS as usize] = [
    "dist_01", "dist_02", "dist_03", "dist_04", "dist_05", "dist_06", "dist_07", "dist_08",
    "dist_09", "dist_10",
];
const FIRST_PAYMENT_CENTS: u32 = 1000;

struct Loader {
    link: Link,
    text: Text,
    random: Rng,
}

pub fn load(flags: &mut Arguments) -> Outcome {
    let mut loader = Loader {
        link: Link::connect(flags.value_from_str("--port")?)?,
        text: Text::new(),
        random: Rng::with_seed(1),
    };
    loader.items()?;
    for warehouse in 1..=flags.value_from_str("--warehouses")? {
        loader.warehouse(warehouse)?;
        for district in 1..=DISTRICTS {
            loader.district(warehouse, district)?;
        }
    }
    loader.link.exchange().map(drop)
}

impl Loader {
    fn items(&mut self) -> Outcome {
        let Self { link, text, random } = self;
        for item in 1..=ITEMS {
            let row = row!["im_id" => random.u32(1..=10_000), "name" => text.sentence(random, 14..24), "price" => random.u32(100..=10_000), "data" => text.sentence(random, 26..50)];
            put(link, &format!("item:{item}"), &row);
            link.exchange_if_long()?;
        }
        Ok(())
    }

    fn site(&mut self, key: &str, mut row: Vec<(&str, String)>) {
        row.extend(row!["name" => self.text.name(&mut self.random), "tax" => format!("0.{:04}", self.random.u32(..=2000))]);
        row.extend(self.text.address(&mut self.random));
        put(&mut self.link, key, &row);
    }

    fn warehouse(&mut self, warehouse: u32) -> Outcome {
        self.site(
            &format!("warehouse:{warehouse}"),
            row!["ytd" => DISTRICTS * CUSTOMERS * FIRST_PAYMENT_CENTS],
        );
        let Self { link, text, random } = self;
        for item in 1..=ITEMS {
            let mut row = row!["quantity" => random.u32(10..=100), "ytd" => 0, "order_cnt" => 0, "remote_cnt" => 0, "data" => text.sentence(random, 26..50)];
            row.extend(
                (1..)
                    .zip(DISTRICT_FIELDS)
                    .map(|(district, name)| (name, district_info(warehouse, district, item))),
            );
            put(link, &format!("stock:{warehouse}:{item}"), &row);
            link.exchange_if_long()?;
        }
        Ok(())
    }

    fn district(&mut self, warehouse: u32, district: u32) -> Outcome {
        let place = format!("{warehouse}:{district}");
        self.site(
            &format!("district:{place}"),
            row!["ytd" => CUSTOMERS * FIRST_PAYMENT_CENTS, "next_o_id" => CUSTOMERS + 1],
        );
        let Self { link, text, random } = self;
        let mut buyers: Vec<u32> = (1..=CUSTOMERS).collect();
        random.shuffle(&mut buyers);
        for (id, buyer) in (1..).zip(buyers) {
            let now = timestamp(id * 60 + random.u32(..60));
            let mut customer = row![
                "first" => text.name(random), "middle" => "OE", "last" => last_name(skewed(random, 255, 1000) - 1), "phone" => phone(random),
                "since" => now, "credit" => if random.u8(..10) == 0 { "BC" } else { "GC" }, "credit_lim" => 5_000_000,
                "discount" => format!("0.{:04}", random.u32(..=5000)), "balance" => -i64::from(FIRST_PAYMENT_CENTS),
                "ytd_payment" => FIRST_PAYMENT_CENTS, "payment_cnt" => 1, "delivery_cnt" => 0, "data" => text.sentence(random, 300..490),
            ];
            customer.extend(text.address(random));
            put(link, &format!("customer:{place}:{id}"), &customer);
            let history = row!["d_id" => district, "w_id" => warehouse, "date" => now, "amount" => FIRST_PAYMENT_CENTS, "data" => text.sentence(random, 12..24)];
            put(link, &format!("history:{place}:{id}:1"), &history);

            let (is_delivered, line_count) = (id <= DELIVERED_ORDERS, random.u32(5..=15));
            let carrier = if is_delivered {
                random.u32(1..=10).to_string()
            } else {
                String::new()
            };
            put(
                link,
                &format!("order:{place}:{id}"),
                &row!["c_id" => buyer, "entry_d" => now, "carrier_id" => carrier, "ol_cnt" => line_count, "all_local" => 1],
            );
            if !is_delivered {
                put(
                    link,
                    &format!("new_order:{place}:{id}"),
                    &row!["o_id" => id],
                );
            }
            for line in 1..=line_count {
                let item = random.u32(1..=ITEMS);
                let (delivery, amount) = if is_delivered {
                    (&now[..], 0)
                } else {
                    ("", random.u32(1..1_000_000))
                };
                let row = row!["i_id" => item, "supply_w_id" => warehouse, "delivery_d" => delivery, "quantity" => 5, "amount" => amount, "dist_info" => district_info(warehouse, district, item)];
                put(link, &format!("order_line:{place}:{id}:{line}"), &row);
            }
            link.exchange_if_long()?;
        }
        Ok(())
    }
}
