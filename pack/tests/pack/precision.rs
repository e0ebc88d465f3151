//! The lossy mode.

use blitzpack::{Error, Options, Precision, inspect};

use crate::{pack, unpack};

fn options(precisions: &[&str]) -> Options {
    Options {
        precisions: precisions
            .iter()
            .map(|text| text.parse().unwrap())
            .collect(),
        ..Options::default()
    }
}

fn rounded(text: &str, precisions: &[&str]) -> String {
    String::from_utf8(unpack(&pack(text.as_bytes(), &options(precisions))).unwrap()).unwrap()
}

/// A decimal in billionths.
fn billionths(text: &str) -> i64 {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    format!("{whole}{fraction:0<9}").parse().unwrap()
}

#[test]
fn no_number_moves_by_more_than_half_a_step() {
    let mut random = fastrand::Rng::with_seed(5);
    let numbers: Vec<String> = (0..1000)
        .map(|_| format!("{:.*}", random.usize(..7), (random.f64() - 0.5) * 200.0))
        .collect();
    let lines = numbers.iter().map(|number| format!("{number},{number}\n"));
    let text = format!("exact,temp\n{}", lines.collect::<String>());
    for step in ["0.1", "0.25", "0.003", "1", "7", "0.00000001"] {
        let back = rounded(&text, &[&format!("temp={step}")]);
        assert_eq!(back.lines().count(), numbers.len() + 1);
        for (line, number) in back.lines().skip(1).zip(&numbers) {
            let (exact, temp) = line.split_once(',').unwrap();
            assert_eq!(exact, number);
            let error = (billionths(temp) - billionths(number)).abs();
            assert!(2 * error <= billionths(step), "{line} at {step}");
            assert_eq!(billionths(temp) % billionths(step), 0, "{line} at {step}");
        }
    }
}

#[test]
fn rounding_shrinks_the_archive_and_is_recorded() {
    let mut random = fastrand::Rng::with_seed(6);
    let lines = (0..2000).map(|_| format!("{:.6}\n", random.f64()));
    let text = format!("temp\n{}", lines.collect::<String>());
    let [exact, lossy] =
        [&[][..], &["temp=1e-1"]].map(|list| pack(text.as_bytes(), &options(list)));
    assert!(lossy.len() * 3 < exact.len());
    assert_eq!(inspect(&lossy[..]).unwrap().totals.precisions, ["temp=0.1"]);
}

#[test]
fn only_numbers_change_and_they_keep_their_dress() {
    let huge = "9".repeat(60);
    let cells = [
        ("1.26", "1.3"),
        ("0.25", "0.2"),
        ("0.35", "0.4"),
        ("-0.04", "0.0"),
        ("-.77", "-0.8"),
        ("12", "12.0"),
        ("1.9508e+02", "195.1"),
        (" \"1.26\" ", " \"1.3\" "),
        ("NA", "NA"),
        ("", ""),
        ("-", "-"),
        ("1.26 C", "1.26 C"),
        ("\"1,234\"", "\"1,234\""),
        ("1e999", "1e999"),
        (&huge, &huge),
    ];
    let file = |cells: [&str; 15]| {
        let rows = cells.map(|cell| format!("1.26,{cell},x\r\n")).concat();
        format!("Title,1.26\r\na,temp,c\r\n{rows}")
    };
    let back = rounded(&file(cells.map(|cell| cell.0)), &["temp=0.1"]);
    assert_eq!(back, file(cells.map(|cell| cell.1)));
}

#[test]
fn columns_are_found_in_every_syntax() {
    for (text, precision, expected) in [
        ("a;t\nx;1,26\ny;2,345\n", "t=0.1", "a;t\nx;1,3\ny;2,3\n"),
        (
            "a\tt\nx\t1,26\ny\t2,345\n",
            "t=0.1",
            "a\tt\nx\t1,3\ny\t2,345\n",
        ),
        ("1.26,1.26\n2.26,2.26\n", "#2=0.1", "1.26,1.3\n2.26,2.3\n"),
        ("2019,2020\n26,26\n", "2020=100", "2019,2020\n26,0\n"),
        (
            "{\"a\":1.26,\"p\":{\"t\": 1.26}}",
            "t=0.1",
            "{\"a\":1.26,\"p\":{\"t\": 1.3}}",
        ),
    ] {
        assert_eq!(rounded(text, &[precision]), expected);
    }
}

#[test]
fn a_precision_that_cannot_apply_is_refused() {
    for text in ["temp", "temp=", "temp=0", "temp=-1", "temp=x", "temp=1e-99"] {
        assert!(text.parse::<Precision>().is_err(), "{text}");
    }
    for (text, precisions, reason) in [
        (
            "a,b\n1,2\n",
            &["c=1"][..],
            "no column \"c\" among [\"a\", \"b\"]",
        ),
        ("a,b\n1,2\n", &["#0=1"], "no column"),
        ("a,b\n1,2\n", &["#3=1"], "no row has a number"),
        ("a,b\n1,x\n", &["b=1"], "no row has a number"),
        ("a,a\n1,2\n", &["a=1"], "several columns"),
        ("a,b\n1,2\n", &["b=1", "#2=5"], "two precisions"),
        ("{\"a\":1}\n", &["b=1"], "no row has a number"),
    ] {
        let result = blitzpack::pack(text.as_bytes(), Vec::new(), &options(precisions));
        assert!(
            matches!(&result, Err(Error::BadOption(message)) if message.contains(reason)),
            "{precisions:?}: {result:?}"
        );
    }
}
