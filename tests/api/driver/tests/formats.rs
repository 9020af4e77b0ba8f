//! With the feature `defmt`, everything that firmware may log can be logged.

#![cfg(feature = "defmt")]

use pools::*;

#[memory_pools(small = 8x4)]
mod config {}

#[memory_pools(heap = 1KiB)]
mod no_classes {}

const fn formats<T: defmt::Format>() {}

const _: () = {
    formats::<(config::Category, no_classes::Category)>();
    formats::<(config::PoolBox<u8>, config::PoolArc<[u8]>, config::EccBox<u8>)>();
    formats::<(Status<config::Pools>, StandaloneStatus<HeapStatus>, ClassStatus, ScrubReport)>();
    formats::<(AllocError, FreeError, NewError<u8>, RegionError, ElementError)>();
    formats::<(Event, Level, Fault, FaultKind)>();
    formats::<(Live<config::Pools>, LiveBlock, Mark, Record)>();
};
