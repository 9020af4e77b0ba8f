//! `overflowed`, `owns`, and a status as data.

use pool_runtime::PoolSet;

use crate::support::*;

with_and_without_ecc!(
    a_request_that_another_place_serves_has_overflowed,
    (small = 8x1, large = 64x1, heap = 512, spill = true),
    {
        assert!(!Pools::status().to_string().contains("overflowed"));
        let blocks = [8, 8, 8, 64, 100].map(take::<Pools>);
        assert_eq!(Pools::status().classes.map(|it| it.overflowed), [2, 1]);
        let served = take_all::<Pools>(8).len();
        assert_eq!(
            (Pools::status().classes[0].overflowed, Pools::status().classes[0].failed),
            (2 + served, 1)
        );
        assert!(Pools::status().to_string().contains("\noverflowed from large: 1\n"));
        free_all::<Pools>(blocks);
    }
);

with_set!(a_chunk_is_part_of_its_class, (small = 8x1, heap = 512, max_chunks = 1), {
    let _blocks = [8, 8, 8].map(take::<Pools>);
    assert_eq!((Pools::status().classes[0].overflowed, Pools::status().classes[0].chunks), (1, 1));
});

with_set!(a_set_owns_its_classes_chunks_and_regions, (small = 8x1, heap = 256, max_chunks = 1), {
    let (region, local) = (memory(2_048), 0u8);
    let middle = region[1_000].as_ptr();
    assert!(!Pools::owns(middle));
    Pools::add_region(region).unwrap();
    let blocks = [8, 8, 100, 900].map(take::<Pools>);
    assert!(blocks.iter().all(|it| Pools::owns(it.start().as_ptr())) && Pools::owns(middle));
    assert!(!Pools::owns(&raw const local) && !Pools::owns(std::ptr::null()));
});

with_set!(
    a_busy_status_takes_under_128_bytes_in_postcard,
    (small = 8x640, medium = 64x320, large = 1536x16, heap = 256KiB),
    {
        let _blocks = [8, 64, 1_536, 3_000].map(take_all::<Pools>);
        for _ in 0..3 {
            // SAFETY: a pointer that is not the set's is refused.
            let freed = unsafe { <Pools as PoolSet>::free_raw(std::ptr::NonNull::from(&0u8)) };
            assert!(freed.is_err());
        }
        let (status, mut room) = (Pools::status(), [0; 127]);
        println!("{} bytes", postcard::to_slice(&status, &mut room).unwrap().len());
        let json = serde_json::to_value(&status).unwrap();
        assert_eq!(json["classes"][2]["name"], "large");
        assert_eq!(
            (&json["heap"]["used"], &json["recent_faults"][2]["code"]),
            (&heap_of::<Pools>().used.into(), &5.into())
        );
    }
);
