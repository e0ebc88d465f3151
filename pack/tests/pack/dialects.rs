//! Files as people save them.

use blitzpack::{Options, inspect};

use crate::{in_blocks_of, readings, round_trip, utf16};

#[test]
fn every_way_of_saving_a_table_packs_about_as_well() {
    let clean = readings(2000);
    let crlf = clean.replace('\n', "\r\n");
    let latin1 = clean.chars().map(|sign| u8::try_from(sign).unwrap());
    let quoted = clean.lines().map(|line| line.replace(',', "\",\""));
    let quoted: String = quoted.map(|line| format!("\"{line}\"\n")).collect();
    let german = crlf.replace(',', ";").replace('.', ",");
    let saved: [(&str, Vec<u8>); 14] = [
        ("',', CRLF", crlf.clone().into()),
        ("',', CR ", clean.replace('\n', "\r").into()),
        ("';', LF", clean.replace(',', ";").into()),
        ("'\\t', LF", clean.replace(',', "\t").into()),
        ("'|', LF", clean.replace(',', "|").into()),
        ("' ', LF", clean.replace(',', " ").into()),
        ("';', decimal commas, CRLF", german.into()),
        ("',', LF", quoted.into()),
        ("',', LF", latin1.collect()),
        ("',', LF", format!("\u{FEFF}{clean}").into()),
        ("',', LF", format!("Log; 1\n\n{}", clean.trim()).into()),
        ("CRLF", utf16(&format!("\u{FEFF}{crlf}"), u16::to_le_bytes)),
        ("',', LF", utf16(&clean, u16::to_le_bytes)),
        ("',', LF", utf16(&clean, u16::to_be_bytes)),
    ];
    let clean_bytes = round_trip(clean.as_bytes(), &Options::default()).len();
    for (index, (dialect, file)) in saved.iter().enumerate() {
        let archive = round_trip(file, &Options::default());
        let info = inspect(&archive[..]).unwrap();
        assert!(info.dialect.contains(dialect), "{index}: {}", info.dialect);
        assert_eq!(info.columns[2].name, "temp", "{index}");
        assert!(
            archive.len() * 100 <= clean_bytes * 105,
            "{index}: {} against {clean_bytes}",
            archive.len()
        );
    }
}

#[test]
fn odd_files_come_back_with_their_rows_counted() {
    let files: [(&[u8], u64); 19] = [
        (b"", 0),
        (b"\xEF\xBB\xBF", 0),
        (b"\xFF\xFE", 0),
        (b"\xFF\xFEa", 0),
        (b"\n", 1),
        (b"a", 1),
        (b"a,b\r", 1),
        (b"a,b\n\n\r\n", 3),
        (b"a,b,c\n1\n1,2,3,4,5\n,,\n", 4),
        (b"a,b\r\n1,2\n3,4\r\n5,6", 4),
        (b"a,b\n\"one\ntwo\",\"say \"\"hi\"\"\r\n\"\n1,2\n", 3),
        (b"a,b\n1, \"one\ntwo\" \n", 2),
        (b"a,b\n5\" disk,1\n3\" disk,2\n", 3),
        (b"a,b\n\"open,1\n2,3\n\"shut\",4\n", 4),
        (b"a,b\n1,one\rtwo\n", 2),
        (
            b"{\"a\":\"x\\\"\"}\n\n{broken\n[1, 2]\n{ \"a\" : {} } \r\n",
            5,
        ),
        // Surrogates alone, in the wrong order and in a pair, then half of a unit.
        (
            b"\xFF\xFE\0\xD8\n\0\0\xDC\0\xD8\n\0\x3D\xD8\0\xDE\0\xD8!",
            3,
        ),
        (b"\xFE\xFF\xD8\0\0\n", 1),
        (b"\0\0\0\n\xFF\xFF", 2),
    ];
    for (file, rows) in files {
        let archive = round_trip(file, &Options::default());
        let totals = inspect(&archive[..]).unwrap().totals;
        let counts = (totals.rows, totals.file_bytes);
        assert_eq!(counts, (rows, file.len() as u64), "{}", file.escape_ascii());
    }
}

#[test]
fn any_bytes_come_back() {
    let pieces: [&[u8]; 18] = [
        b",", b";", b"\t", b" ", b"\"", b"\"\"", b"\n", b"\r\n", b"\r", b"1,5", b"2.50", b"word",
        b"{\"a\":", b"}", b"[", b"]", b"\0", b"\xD8",
    ];
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let usual = random.choose_multiple(pieces, 7);
        let starts: [&[u8]; 4] = [b"", b"", b"\xFF\xFE", b"{\"a\":1}\n{\"a\":2}\n"];
        let mut file = starts[random.usize(..4)].to_vec();
        for _ in 0..random.usize(..200) {
            file.extend(usual[random.usize(..usual.len())]);
        }
        round_trip(&file, &in_blocks_of(random.usize(1..20)));
    }
}

#[test]
fn rows_with_more_cells_than_the_model_has_columns_come_back() {
    let row = |cells: usize| (0..cells).map(|cell| format!("{},", cell % 7));
    let lines = [1500, 1500, 70_000].map(|cells| row(cells).collect::<String>() + "\n");
    round_trip(lines.concat().as_bytes(), &Options::default());
}

#[test]
fn a_given_separator_overrules_the_guess() {
    let options = Options {
        separator: Some(b':'),
        ..Options::default()
    };
    let archive = round_trip(b"a,b:c,d\n1,2:\"3,\n4\"\n", &options);
    let info = inspect(&archive[..]).unwrap();
    assert!(info.dialect.contains("':'"), "{}", info.dialect);
    assert_eq!(info.totals.rows, 2);
}

#[test]
fn the_members_of_json_lines_are_predicted_as_columns_are() {
    let table = readings(2000);
    let lines = table.lines().skip(1).map(|line| {
        let [time, _, temp, sky, note] = line.split(',').collect::<Vec<_>>()[..] else {
            panic!("{line}");
        };
        format!("{{\"time\":{time},\"air\":{{\"temp\":{temp},\"sky\":\"{sky}\"}},\"note\":\"{note}\"}}\n")
    });
    let [json, csv] = [lines.collect(), table.clone()]
        .map(|text: String| round_trip(text.as_bytes(), &Options::default()));
    let temp = &inspect(&json[..]).unwrap().columns[1];
    assert_eq!(temp.name, "temp");
    assert!(temp.model.starts_with("series"), "{}", temp.model);
    assert!(json.len() * 100 < csv.len() * 105);
}
