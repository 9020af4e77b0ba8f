//! Every byte of bookkeeping smeared, and bursts in it. `--nocapture` shows the figures.
//!
//! A sample of the bursts is tried. `cargo xtask campaign` sets `FULL_CAMPAIGN` for far more.

use pool_campaigns::{stray_sets, strays::Outcomes};

/// Tries one burst in `quick`, or in `full`.
fn run(name: &str, campaign: fn(u32) -> [Outcomes; 2], [quick, full]: [u32; 2]) -> [Outcomes; 2] {
    let one_in = if std::env::var_os("FULL_CAMPAIGN").is_some() { full } else { quick };
    let [bytes, bursts] = campaign(one_in);
    let share = if one_in == 1 { "every burst".to_owned() } else { format!("1 burst in {one_in}") };
    println!("{name} | 0x00 and 0xFF: {bytes}\n{name} | {share}: {bursts}");
    [bytes, bursts]
}

macro_rules! harmless {
    ($($campaign:ident: $name:literal, $one_in:expr;)*) => {$(
        #[test]
        fn $campaign() {
            for Outcomes { repaired, reported, harmful } in run($name, stray_sets::$campaign, $one_in) {
                assert!(harmful == 0 && repaired > 100 && reported > 100);
            }
        }
    )*};
}

harmless! {
    classes: "classes", [16, 1];
    classes_with_burst: "classes, `ecc = burst`", [32, 4];
    tlsf_heap: "heap, tlsf", [32, 1];
    best_fit_heap: "heap, best", [32, 4];
    first_fit_heap: "heap, first", [32, 4];
    large_tlsf_heap: "heap of 16 MiB, tlsf", [512, 16];
    large_best_fit_heap: "heap of 16 MiB, best", [512, 32];
    large_first_fit_heap: "heap of 16 MiB, first", [256, 32];
}

#[test]
fn classes_without_ecc() {
    let outcomes = run("classes, no ECC", stray_sets::classes_without_ecc, [16, 1]);
    assert!(outcomes.iter().all(|outcomes| outcomes.harmful > 100));
}
