//! Flips in the headers of a heap that was reset, or started warm. `--nocapture` shows the figures.

use pool_campaigns::restarts::{self, Restart};

macro_rules! harmless {
    ($($fit:ident),*) => {$(
        #[test]
        fn $fit() {
            #[pool_runtime::memory_pools(heap = 8KiB, fit = $fit)]
            mod set {}
            let rounds = if std::env::var_os("FULL_CAMPAIGN").is_some() { 500 } else { 30 };
            for (restart, name) in [(Restart::Reset, "a reset"), (Restart::WarmStart, "a warm start")] {
                let tally = restarts::run::<set::__Declared>(restart, rounds);
                println!("heap, {}, headers after {name}: {tally}", stringify!($fit));
                assert!(tally.harmful == 0 && tally.trials > 5_000);
            }
        }
    )*};
}

harmless!(tlsf, best, first);
