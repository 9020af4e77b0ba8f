// `allocate`, without ECC. `plain_steps.s` names the other registers.

bin    .req r0      // Until a hole is found.
region .req r1      // Until one is chosen.
w      .req r1      // From then on, for what one step needs.
t      .req r5

    save
    ldm     region, {{control, totals, key}}
    ldrd    recent_size, t, [control, #{RECENT_SIZE}]   // t is the first map.

    // `Units::for_request`, by way of the bin that the size has if it is small.
    subs    bin, #5
    usat    bin, #28, bin, asr #3
    lsls    size, bin, #3
    adds    size, #{MIN_BLOCK}
    cmp     bin, #13
    bhs     .Lshares_its_bin\@

    // `next_filled`. It ends with a map in t that is shifted down to `bin`.
.Lsearch_first_map\@:
    lsrs    t, bin
    bne     .Lfilled\@
    ldrd    t, u, [control, #{MAP_0} + 4]
    cbnz    t, .Lfilled_in_second_map\@
.Lsearch_third_map\@:
    ldr     t, [region, #{MAPS}]
    orrs    t, u, t, lsr #2                     // The third map has a bit, or there is a fourth.
    bne     .Lsearch_from_third_map\@

.Lnone_listed\@:
    subs    t, recent_size, size
    bhs     .Lcut_recent\@

    // `cut_top`
    ldrd    block, u, [region, #{FIRST}]        // u has the region's granules.
    ldr     t, [control, #{TOP}]
    add     block, block, t, lsl #3
    add     t, t, size, lsr #3
    sbcs    v, u, t                             // One less than is left: the last `subs` borrowed.
    ble     .Ltop_is_tight\@
.Lraise_top\@:
    str     t, [control, #{TOP}]

    // `hand_out`
.Lhand_out\@:
    ldrd    t, w, [totals]                      // The slack, and the used blocks.
    subs    t, t, size
    blo     .Lraise_peak\@
.Lcount\@:
    adds    w, #1
    strd    t, w, [totals]
    mla     size, block, key, size
    str     size, [block], #4
    return

.Lraise_peak\@:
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

    // `first_hole`. v is the root, and u what the hole has to spare.
    mvn     v, bin
    ldr     block, [control, v, lsl #2]
    ldr     u, [block]
    mul     t, block, key
    sub     u, t, u
    subs    u, u, size
    bls     .Lexact_or_too_small\@

    // If the recent hole is too small the subtraction wraps, so the listed one wins.
    subs    t, recent_size, size
    cmp     u, t
    bls     .Lremove_found\@

    // `cut_recent`, which has t to spare.
.Lcut_recent\@:
    ldr     block, [control, #{RECENT_LINK}]
    cmp     t, #{MIN_BLOCK}
    blo     .Luse_up_recent\@
    adds    w, block, size
    strd    w, t, [control, #{RECENT_LINK}]
    mark_free w, t, u
    b       .Lhand_out\@

.Luse_up_recent\@:
    mov     u, t
    movs    t, #0
    strd    t, t, [control, #{RECENT_LINK}]
    b       .Lhand_out_whole\@

.Lexact_or_too_small\@:
    blo     .Lsearch_next_bin\@

    // `Tlsf::remove_found`
.Lremove_found\@:
    ldr     t, [block, #{NEXT}]
    str     t, [control, v, lsl #2]
    cbz     t, .Lbin_is_emptied\@
    str     v, [t, #{PREV}]
    b       .Lcut_listed\@
.Lbin_is_emptied\@:
    toggle  v, t, w

    // `cut_listed`
.Lcut_listed\@:
    cmp     u, #{MIN_BLOCK}
    blo     .Lhand_out_whole\@
    adds    t, block, size
    mark_free t, u, w

    // `displace_recent`
    ldr     w, [control, #{RECENT_LINK}]
    strd    t, u, [control, #{RECENT_LINK}]
    cbz     recent_size, .Lnone_displaced\@
    list    w, t, b .Lhand_out\@
.Lnone_displaced\@:
    b       .Lhand_out\@

    // `hand_out_whole`, for a hole that has u to spare.
.Lhand_out_whole\@:
    add     size, u
    ldr     t, [totals, #{HOLES}]
    subs    t, #1
    str     t, [totals, #{HOLES}]
    ldr     t, [block, size]
    subs    t, #1                               // The flag
    str     t, [block, size]
    b       .Lhand_out\@

    // `bin_of`
.Lshares_its_bin\@:
    adds    bin, #3
    clz     u, bin
    rsb     u, u, #28                           // The doublings
    lsr     bin, bin, u
    add     bin, bin, u, lsl #3
    subs    bin, #3

    // `next_filled` again. A shift by 32 or more leaves nothing.
.Lsearch_again\@:
    subs    v, bin, #32
    blo     .Lsearch_first_map\@
    ldrd    t, u, [control, #{MAP_0} + 4]
    lsrs    t, t, v
    bne     .Lfilled\@
    cmp     bin, #64
    blo     .Lsearch_third_map\@

    // `next_filled`, for any bin.
    ldr     v, [region, #{ROOTS}]
    cmp     bin, v
    bhs     .Lnone_listed\@
    lsrs    t, bin, #5
    add     t, control, t, lsl #2
    ldr     t, [t, #{MAP_0}]
    and     u, bin, #31
    lsrs    t, t, u
    bne     .Lfilled\@
    bic     bin, bin, #31
.Lsearch_next_map\@:
    adds    bin, #32
    cmp     bin, v
    bhs     .Lnone_listed\@
    add     t, control, bin, lsr #3
    ldr     t, [t, #{MAP_0}]
    cmp     t, #0
    beq     .Lsearch_next_map\@
    b       .Lfilled\@

.Lsearch_from_third_map\@:
    movs    bin, #64
    movs    t, u
    bne     .Lfilled\@
    ldr     v, [region, #{ROOTS}]
    b       .Lsearch_next_map\@

.Lsearch_next_bin\@:
    rsb     bin, v, #0
    ldr     t, [control, #{MAP_0}]
    b       .Lsearch_again\@

    // What the block would leave of the top is too little for another, or less than nothing.
.Ltop_is_tight\@:
    subs    v, u, t
    ittt    ge
    movge   t, u
    addge   size, size, v, lsl #3
    bge     .Lraise_top\@

    // `refuse`
    cmp     size, u, lsl #3
    ite     hi
    movhi   block, #{ELSEWHERE}
    movls   block, #{FULL}
    return

.unreq bin
.unreq region
.unreq w
.unreq t
