//! The headline figures, for the README.

use anyhow::Result;

use super::{
    builds::{DEV, LEVELS, M4_AT_S},
    summary::{average_call, worst_call},
};
use crate::{figures::Figures, page::Table};

/// What is measured without ECC, with it, and of the peers.
struct Contenders {
    plain: Option<&'static str>,
    coded: &'static str,
    peers: &'static [&'static str],
}

const POOLS: Contenders = Contenders {
    plain: Some("PoolBox, no ECC"),
    coded: "PoolBox, ECC",
    peers: &["heapless", "atomic-pool"],
};
const HEAPS: Contenders =
    Contenders { plain: Some("tlsf, no ECC"), coded: "tlsf, ECC", peers: &["talc", "rlsf"] };
const CLASSES: Contenders = Contenders { plain: None, coded: "classes + tlsf, ECC", peers: &[] };
const EXAMPLE_SETS: Contenders = Contenders {
    plain: Some("example set, no ECC"),
    coded: "example set, ECC",
    peers: &["heapless", "atomic-pool"],
};
const GLOBAL_HEAPS: Contenders = Contenders { peers: &["talc", "embedded-alloc, TLSF"], ..HEAPS };
const DEV_BUILDS: Contenders = Contenders { peers: &["embedded-alloc, TLSF"], ..CLASSES };

impl Contenders {
    fn cells(&self, cell: impl Fn(&str) -> Result<String>) -> Result<[String; 3]> {
        let peers = self.peers.iter().map(|peer| {
            let crate_name = peer.split_once(',').map_or(*peer, |(name, _)| name);
            Ok(format!("{crate_name} {}", cell(peer)?))
        });
        let peers = peers.collect::<Result<Vec<_>>>()?.join("; ");
        Ok([self.plain.map(&cell).transpose()?.unwrap_or_default(), cell(self.coded)?, peers])
    }
}

pub(super) fn table(figures: &Figures) -> Result<Table> {
    let at_both_levels = |figure: fn(&Figures, &str) -> Result<f64>| {
        move |name: &str| {
            let [at_3, at_s] = LEVELS.map(|level| figure(&figures.of(level.name), name));
            Ok(format!("{:.0} / {:.0}", at_3?, at_s?))
        }
    };
    let bytes = |build: &'static str, group: &'static str, end: &'static str| {
        move |name: &str| Ok(figures.get(&format!("{build}/{group}/{name}/{end}"))?.to_string())
    };
    let pair = at_both_levels(|it, name| it.get(&format!("blocks/{name}/mean")));
    let (mean, worst) = (at_both_levels(average_call), at_both_levels(worst_call));

    let mut table = Table::new(&["", "`ecc = false`", "With ECC", "Peers"]);
    table.row("`PoolBox` alloc + drop", POOLS.cells(pair)?);
    table.row("A heap call, mean on four programs' traces", HEAPS.cells(mean)?);
    table.row("The same with classes in front", CLASSES.cells(mean)?);
    table.row("The heap's worst alloc or free on those", HEAPS.cells(worst)?);
    table.row(
        "Flash for the first program",
        EXAMPLE_SETS.cells(bytes(M4_AT_S.name, "size", "flash"))?,
    );
    table.row(
        "Flash for a global heap",
        GLOBAL_HEAPS.cells(bytes(M4_AT_S.name, "global", "flash"))?,
    );
    table.row(
        "A tiny firmware's whole dev build",
        DEV_BUILDS.cells(bytes(DEV.name, "dev", "image"))?,
    );
    Ok(table)
}
