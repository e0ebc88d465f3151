use blitzkv_codec::Sample;
use unicode_width::UnicodeWidthStr;

use super::*;

fn sizes(raw_bytes: u64, stored_bytes: u64, model_bytes: u64) -> Sizes {
    Sizes {
        keys: 10,
        items: 10,
        raw_bytes,
        stored_bytes,
        model_bytes,
        ..Sizes::default()
    }
}

fn of_server(keyspaces: Vec<Keyspace>) -> Report {
    Report::new(Subject::Server(Running::default()), keyspaces)
}

fn field(name: &str) -> Field {
    Field {
        name: name.into(),
        model: name.into(),
        parents: vec![name.into()],
        bits_per_row: 1.5,
        escape_rate: 0.0,
    }
}

#[test]
fn names_show_every_byte_and_stay_apart() {
    for (bytes, text) in [
        ("user:*:\"it's\"".as_bytes(), "user:*:\"it's\""),
        ("東京 नमस्ते".as_bytes(), "東京 नमस्ते"),
        (b"a\xff\xc3", r"a\xff\xc3"),
        (br"a\xff", r"a\\xff"),
        (b"\x1b[2J\r\n\0\x7f", r"\x1b[2J\r\n\x00\x7f"),
        (
            "\u{9b}\u{202e}\u{200b}".as_bytes(),
            r"\xc2\x9b\xe2\x80\xae\xe2\x80\x8b",
        ),
    ] {
        assert_eq!(text::spelled(bytes), text);
    }
}

#[test]
fn a_report_from_elsewhere_cannot_add_markup_drive_a_terminal_or_overflow() {
    let text = "\"><img src=x>\x1b[2J\nforged";
    let keyspace = || Keyspace {
        db: usize::MAX,
        pattern: text.into(),
        status: text.into(),
        reason: text.into(),
        remedy: text.into(),
        sizes: sizes(u64::MAX, u64::MAX, u64::MAX),
        fields: Some(vec![
            field(text),
            Field {
                bits_per_row: -1e300,
                ..field("low")
            },
            Field {
                bits_per_row: 1e308,
                ..field("high")
            },
        ]),
    };
    let running = Running {
        role: text.into(),
        maxmemory_policy: text.into(),
        warnings: vec![text.into()],
        hits: u64::MAX,
        misses: u64::MAX,
        ..Running::default()
    };
    let mut report = Report::new(Subject::Server(running), vec![keyspace(), keyspace()]);
    (report.version, report.time) = (text.into(), text.into());
    assert_eq!(
        Report::from_json(report.to_json().as_bytes()).unwrap(),
        report
    );
    for html in [report.to_html(), report.to_page()] {
        assert!(html.contains("img src=x") && !html.contains("<img"));
    }
    let printed = report.to_text(true);
    assert!(
        printed.contains("?[2J?forged") && !printed.contains('\x1b'),
        "{printed}"
    );
}

#[test]
fn columns_line_up_beside_wide_and_long_names() {
    let names = ["東京:*".into(), "a:*".into(), "長".repeat(100)];
    let keyspace =
        |name: String| Keyspace::new(0, name.as_bytes(), Status::Compressed, sizes(9, 3, 0));
    let text = of_server(names.map(keyspace).into()).to_text(false);
    let table = text.lines().skip_while(|line| !line.starts_with("db"));
    let widths: Vec<_> = table.map(str::width).collect();
    assert!(widths == [widths[0]; 5] && widths[0] < 100, "{text}");
}

#[test]
fn keyspaces_that_are_not_shown_are_summed() {
    let keyspace = |number: u64| {
        let pattern = format!("t{number}:*");
        Keyspace::new(0, pattern.as_bytes(), Status::Packed, sizes(1, number, 0))
    };
    let report = of_server((0..260).map(keyspace).collect());
    let html = report.to_html();
    assert_eq!(html.matches("<details").count(), 256);
    assert!(html.contains("t4:*") && !html.contains("t3:*"));
    let rest = html.split_once("4 more").unwrap().1;
    assert!(rest.contains(r#"<data value="6">"#), "{rest}");
    assert!(report.to_text(false).contains("220 more"));
}

#[test]
fn a_keyspace_that_does_not_shrink_has_a_reason_whatever_its_status() {
    let explained = |status, sizes, has_cold_keys| {
        let mut keyspace = Keyspace::new(0, b"*", status, sizes);
        keyspace.explain(status, has_cold_keys);
        (keyspace.status, keyspace.reason)
    };
    let reason = |sizes| explained(Status::Compressed, sizes, true).1;
    assert_eq!(reason(sizes(1000, 100, 100)), "");
    assert_eq!(
        reason(sizes(1000, 100, 5000)),
        Status::SmallKeyspace.reason()
    );
    assert_eq!(reason(sizes(1000, 990, 5)), Status::Incompressible.reason());
    assert_eq!(
        explained(Status::Packed, Sizes::default(), true).0,
        "on-disk"
    );
    assert_eq!(
        explained(Status::Packed, Sizes::default(), false).0,
        "packed"
    );
}

#[test]
fn only_a_saving_is_shown_as_one() {
    let headline = |stored_bytes| {
        let keyspace = Keyspace::new(0, b"*", Status::Compressed, sizes(100, stored_bytes, 0));
        let first = of_server(vec![keyspace]).headlines().remove(0);
        (format!("{} {}", first.label, first.value), first.is_gain)
    };
    assert_eq!(headline(8), ("Saving 12.5×".into(), true));
    assert_eq!(headline(100), ("Saving 1.0×".into(), false));
    assert_eq!(headline(200), ("No saving 0.50×".into(), false));
}

#[test]
fn a_share_short_of_the_whole_is_not_rounded_up_to_it() {
    let percents = [(9999, 10_000), (5, 5), (0, 0), (3, 2)].map(|it| text::percent(it.0, it.1));
    assert_eq!(percents, ["99%", "100%", "0%", "150%"]);
}

#[test]
fn words_that_recur_in_values_are_not_shown_as_names() {
    let (mut sample, mut random) = (Sample::default(), fastrand::Rng::with_seed(1));
    for _ in 0..2000 {
        let [first, second, third] = [(); 3].map(|()| random.u32(..));
        let serialized = format!(
            "a:3:{{i:0;s:7:\"hunter2\";i:{first};s:9:\"swordfish\";i:{second};s:6:\"sesame\";i:{third};}}"
        );
        let json = format!(r#"{{"plan":"platinum","id":{first},"code":"tango{second}"}}"#);
        sample.push(&[
            (&b"php"[..], serialized.as_bytes()),
            (b"json", json.as_bytes()),
        ]);
    }
    let model = Model::train(&sample, &Default::default());
    let guessed = format!(
        "{:?}",
        model
            .describe()
            .iter()
            .map(|it| text::spelled(&it.name))
            .collect::<Vec<_>>()
    );
    assert!(guessed.contains("swordfish"), "{guessed}");

    let mut keyspace = Keyspace::new(0, b"*", Status::Compressed, sizes(9, 3, 0));
    keyspace.describe(Some(&model));
    let json = of_server(vec![keyspace]).to_json();
    assert!(
        json.contains("php.(part 2)") && json.contains("json.id"),
        "{json}"
    );
    for value in ["hunter2", "swordfish", "sesame", "platinum", "tango"] {
        assert!(!json.contains(value), "{json}");
    }
}
