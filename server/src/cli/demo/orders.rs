//! A shop's orders. Row `n` is always the same, so it can be made again to check it.

use fastrand::Rng;

const PLACES: &[(&str, &str, &str)] = &[
    ("New York", "US", "USD"),
    ("London", "GB", "GBP"),
    ("Los Angeles", "US", "USD"),
    ("Berlin", "DE", "EUR"),
    ("Paris", "FR", "EUR"),
    ("Chicago", "US", "USD"),
    ("Toronto", "CA", "CAD"),
    ("München", "DE", "EUR"),
    ("São Paulo", "BR", "BRL"),
    ("Manchester", "GB", "GBP"),
    ("Sydney", "AU", "AUD"),
    ("Lyon", "FR", "EUR"),
];
const MATERIALS: &[&str] = &[
    "Cotton", "Steel", "Oak", "Ceramic", "Linen", "Bamboo", "Copper", "Glass", "Wool", "Leather",
];
const GOODS: &[(&str, &str)] = &[
    ("Mug", "kitchen"),
    ("Desk Lamp", "office"),
    ("Tote Bag", "travel"),
    ("Serving Bowl", "kitchen"),
    ("Plant Pot", "garden"),
    ("Picture Frame", "living room"),
    ("Notebook Cover", "office"),
    ("Storage Box", "living room"),
];
const STATUSES: &[&str] = &[
    "delivered",
    "shipped",
    "processing",
    "returned",
    "cancelled",
];
const PAYMENTS: &[&str] = &["credit_card", "wallet", "bank_transfer", "gift_card"];
const SHIPPING: &[&str] = &["standard", "express", "pickup"];
const CUSTOMERS: u64 = 50_000;

pub(super) fn order(number: u64) -> [(&'static str, String); 14] {
    let random = &mut Rng::with_seed(number);
    let customer = random.u64(..CUSTOMERS);
    let (city, country, currency) = PLACES[skewed(&mut Rng::with_seed(!customer), PLACES.len())];
    let product = skewed(random, MATERIALS.len() * GOODS.len());
    let (good, category) = GOODS[product % GOODS.len()];
    let price_cents = 499 + 100 * (product * 37 % 60);
    let quantity = 1 + skewed(random, 5);
    let money = |cents: usize| format!("{}.{:02}", cents / 100, cents % 100);
    let seconds = number * 20 + random.u64(..20);
    let day = seconds / 86_400;
    let date = format!(
        "{}-{:02}-{:02}",
        2025 + day / (12 * 28),
        day / 28 % 12 + 1,
        day % 28 + 1
    );
    [
        ("customer_id", (100_000 + customer).to_string()),
        (
            "created_at",
            format!(
                "{date}T{:02}:{:02}:{:02}Z",
                seconds / 3600 % 24,
                seconds / 60 % 60,
                seconds % 60
            ),
        ),
        ("status", STATUSES[skewed(random, STATUSES.len())].into()),
        ("sku", format!("SKU-{:05}", 1000 + product * 131)),
        (
            "product",
            format!("{} {good}", MATERIALS[product / GOODS.len()]),
        ),
        ("category", category.into()),
        ("quantity", quantity.to_string()),
        ("unit_price", money(price_cents)),
        ("total", money(price_cents * quantity)),
        ("currency", currency.into()),
        ("payment", PAYMENTS[skewed(random, PAYMENTS.len())].into()),
        ("shipping", SHIPPING[skewed(random, SHIPPING.len())].into()),
        ("city", city.into()),
        ("country", country.into()),
    ]
}

/// A number below `count`, the low ones most often.
fn skewed(random: &mut Rng, count: usize) -> usize {
    (random.f64().powi(3) * count as f64) as usize
}
