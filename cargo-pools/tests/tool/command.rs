//! The program, as a user runs it.

use std::fs;

use serde_json::Value;

use crate::support::*;

#[test]
fn plan_prints_one_attribute_and_warns_apart() {
    let Ran { code, out, err } = cargo_pools(&["plan", "-"], SAMPLE);
    assert_eq!(code, 0, "{err}");
    let attributes: Vec<&str> =
        out.lines().filter(|line| line.contains("#[memory_pools(")).collect();
    assert_eq!(attributes, [out.lines().last().unwrap()]);
    for part in [
        "classes alone",
        "classes with a heap",
        "a heap alone",
        "margin of 20%",
        "recorded load and no other",
    ] {
        assert_has(&out, part);
    }
    assert!(
        err.starts_with("warning: the recorded set refused 1 request") && err.lines().count() == 1
    );

    let json: Value =
        serde_json::from_str(&cargo_pools(&["plan", "--json", "-"], SAMPLE).out).unwrap();
    assert_eq!((&json["attribute"], &json["pointer_width"]), (&attributes[0].into(), &32.into()));
    assert_eq!(json["plans"].as_array().unwrap().len(), 3);
}

#[test]
fn one_plan_serves_several_logs() {
    let paths = [("small.log", 8, 9), ("large.log", 400, 2)].map(|(name, size, count)| {
        let mut log = Log::new();
        (0..count).for_each(|slot| log.alloc(slot, size, 4));
        fs::write(scratch(name), log.text).unwrap();
        scratch(name).to_str().unwrap().to_owned()
    });
    let plan = |flags: &[&str]| {
        cargo_pools(&[&["plan", &paths[0], &paths[1], "--no-heap"], flags].concat(), "").out
    };
    assert_has(&plan(&["--margin", "0"]), "#[memory_pools(b8 = 8x9, b400 = 400x2)]");
    assert_has(
        &plan(&["--classes", "1", "--no-ecc"]),
        "#[memory_pools(b400 = 400x11, ecc = false)]",
    );
    assert_has(&plan(&["--pointer-width", "32"]), "32-bit pointers");

    let refusal = cargo_pools(&["report", &paths[0], "-o", &paths[0]], "").err;
    assert_has(&refusal, "is one of the logs");
    assert!(read(fs::read(&paths[0]).unwrap()).is_ok());
}

#[test]
fn mistakes_get_a_message_and_no_plan() {
    for (arguments, code, message) in [
        (&["plan"][..], 2, "<LOG>"),
        (&["plan", "-", "--classes", "0"], 2, "1..=32"),
        (&["plan", "-", "--margin", "-5"], 2, "from 0 to 1000"),
        (&["plan", "no-such.log"], 1, "cannot open no-such.log"),
        (&["plan", "Cargo.toml"], 1, "Cargo.toml: it has no record"),
        (&["report", "-", "-o", "no-such-folder/report.html"], 1, "cannot write no-such-folder"),
    ] {
        let ran = cargo_pools(arguments, SAMPLE);
        assert_eq!((ran.code, &*ran.out), (code, ""), "{arguments:?}");
        assert_has(&ran.err, message);
    }
    assert_has(&cargo_pools(&["--help"], "").out, "Usage: cargo pools");
}
