//! Stray writes into a sealed value, under both settings of `ecc`. `--nocapture` shows the figures.

use pool_campaigns::values::{self, DAMAGE};

macro_rules! harmless {
    ($($test:ident: $name:literal, $ecc:tt, $kinds_repaired:literal;)*) => {$(
        #[test]
        fn $test() {
            #[pool_runtime::memory_pools(only = 128x1, ecc = $ecc)]
            mod set {}
            let trials = if std::env::var_os("FULL_CAMPAIGN").is_some() { 1_000_000 } else { 30_000 };
            for (at, (kind, damage)) in DAMAGE.into_iter().enumerate() {
                let outcomes = values::run::<set::Pools>(damage, trials, || _ = set::Pools::scrub(usize::MAX));
                println!("{} | {kind}: {outcomes}", $name);
                assert_eq!((outcomes.harmful, outcomes.reported == 0), (0, (0..$kinds_repaired).contains(&at)));
            }
        }
    )*};
}

harmless! {
    by_default: "a value", true, 0;
    with_burst: "a value, `ecc = burst`", burst, 2;
}
