// `allocate`, without ECC. The registers are named in `plain_steps.s`.

bin  .req r0        // Until a hole is found.
rest .req r1        // Once it is chosen: what the block leaves of it.

    push    {{r4-r6, lr}}
    ldm     region, {{control, totals, key}}

    // `Units::for_request`, by way of the bin that the size has if it is small.
    subs    bin, #5
    usat    bin, #28, bin, asr #3
    lsls    size, bin, #3
    adds    size, #{MIN_BLOCK}
    cmp     bin, #13
    bhs     .Llarge\@

    // `next_filled`, for a bin of the first map. It leaves t with the map, shifted down by `bin`.
.Lsearch_first_map\@:
    ldr     t, [control, #{MAP_0}]
    lsrs    t, bin
    bne     .Lfilled\@
    ldrd    t, u, [control, #{MAP_0} + 4]
    cbnz    t, .Lfilled_in_second_map\@
    ldr     t, [region, #{MAPS}]
    orrs    u, u, t, lsr #2                     // The third map has a bit, or there is a fourth.
    bne     .Lsearch_from_third_map\@

.Lnone_listed\@:
    ldr     t, [control, #{RECENT_SIZE}]
    subs    t, t, size
    bhs     .Lcut_recent\@

    // `cut_top`
    ldrd    block, u, [region, #{FIRST}]        // u has the region's granules.
    ldr     t, [control, #{TOP}]
    add     block, block, t, lsl #3
    add     t, t, size, lsr #3
    sub     v, u, t
    cmp     v, #{MIN_BLOCK} / 8
    blt     .Ltop_is_tight\@
.Lraise_top\@:
    str     t, [control, #{TOP}]

    // `hand_out`
.Lhand_out\@:
    ldrd    t, rest, [totals]                   // The slack, and the used blocks.
    subs    t, t, size
    blo     .Lnew_peak\@
.Lcount\@:
    adds    rest, #1
    strd    t, rest, [totals]
    mla     size, block, key, size
    str     size, [block], #4
    return

.Lnew_peak\@:
    ldr     u, [totals, #{PEAK}]
    sub     u, u, t
    str     u, [totals, #{PEAK}]
    movs    t, #0
    b       .Lcount\@

.Lfilled_in_second_map\@:
    movs    bin, #32
.Lfilled\@:
    rbit    t, t
    clz     t, t
    add     bin, t

    // `first_hole`
    mvn     v, bin                              // The root
    ldr     block, [control, v, lsl #2]
    ldr     u, [block]
    mul     t, block, key
    sub     u, t, u                             // Its size
    subs    u, u, size
    bls     .Lexact_or_too_small\@

    // A recent hole that is too small seems to have more to spare than any other.
    ldr     t, [control, #{RECENT_SIZE}]
    subs    t, t, size
    cmp     u, t
    bls     .Lremove_found\@

    // `cut_recent`, which has t to spare.
.Lcut_recent\@:
    ldr     block, [control, #{RECENT_LINK}]
    cmp     t, #{MIN_BLOCK}
    blo     .Luse_up_recent\@
    adds    rest, block, size
    strd    rest, t, [control, #{RECENT_LINK}]
    mark_free rest, t, u
    b       .Lhand_out\@

.Luse_up_recent\@:
    add     size, t
    movs    t, #0
    strd    t, t, [control, #{RECENT_LINK}]
    b       .Lhand_out_whole\@

.Lexact_or_too_small\@:
    blo     .Lsearch_next_bin\@

    // `Tlsf::remove_found`, for a hole that has u to spare.
.Lremove_found\@:
    ldr     t, [block, #{NEXT}]
    str     t, [control, v, lsl #2]
    cbz     t, .Lbin_is_emptied\@
    str     v, [t, #{PREV}]
    b       .Lcut_listed\@
.Lbin_is_emptied\@:
    toggle  v, t, rest

    // `cut_listed`
.Lcut_listed\@:
    cmp     u, #{MIN_BLOCK}
    blo     .Luse_up_listed\@
    adds    t, block, size
    mark_free t, u, rest

    // `displace_recent`
    ldrd    v, rest, [control, #{RECENT_LINK}]
    strd    t, u, [control, #{RECENT_LINK}]
    cbz     rest, .Ldisplaced\@
    list    v, rest, b .Lhand_out\@
.Ldisplaced\@:
    b       .Lhand_out\@

.Luse_up_listed\@:
    add     size, u

    // `hand_out_whole`
.Lhand_out_whole\@:
    ldr     t, [totals, #{HOLES}]
    subs    t, #1
    str     t, [totals, #{HOLES}]
    ldr     t, [block, size]
    subs    t, #1                               // The flag
    str     t, [block, size]
    b       .Lhand_out\@

    // `bin_of`, for a size that shares its bin with others.
.Llarge\@:
    adds    bin, #3
    clz     t, bin
    rsb     t, t, #28                           // The doublings
    lsrs    bin, t
    add     bin, bin, t, lsl #3
    subs    bin, #3
    cmp     bin, #32
    blo     .Lsearch_first_map\@

    // `next_filled`, for any bin.
.Lsearch\@:
    ldr     v, [region, #{ROOTS}]
    cmp     bin, v
    bhs     .Lnone_listed\@
    lsrs    t, bin, #5
    add     u, control, t, lsl #2
    ldr     t, [u, #{MAP_0}]!
    and     v, bin, #31
    lsrs    t, t, v
    bne     .Lfilled\@
    ldr     v, [region, #{ROOTS}]
    bic     bin, bin, #31
.Lsearch_next_map\@:
    adds    bin, #32
    cmp     bin, v
    bhs     .Lnone_listed\@
    ldr     t, [u, #4]!
    cmp     t, #0
    beq     .Lsearch_next_map\@
    b       .Lfilled\@

.Lsearch_from_third_map\@:
    movs    bin, #64
    b       .Lsearch\@

.Lsearch_next_bin\@:
    rsb     bin, v, #0
    b       .Lsearch\@

    // The top has v granules to spare, which is too few for another block.
.Ltop_is_tight\@:
    add     t, v
    cmp     v, #0
    itt     ge
    addge   size, size, v, lsl #3
    bge     .Lraise_top\@

    // `refuse`
    cmp     size, u, lsl #3
    ite     hi
    movhi   block, #{ELSEWHERE}
    movls   block, #{FULL}
    return

.unreq bin
.unreq rest
