// `allocate`, with ECC. `coded_steps.s` names the other registers. `bin` is `block`, `rest` is v, and
// `slack` is w.

bin   .req r0       // Until a hole is found.
rest  .req r6       // Once it is: what the block leaves of it.
slack .req r7

// `hand_out`. Changes t, u and `slack`, and turns `size` into its bits.
.macro hand_out new_peak, counted
    cmp     slack, size
    ldm     totals, {{t, u, slack}}             // The bits of the slack, the used blocks and the sum.
    mul     size, size, code
    sub     t, t, size
    sub     slack, slack, size
    blo     \new_peak
\counted:
    add     u, code
    add     slack, code
    stm     totals, {{t, u, slack}}
    add     t, at, size, lsl #1
    str     t, [block], #4
.endm

// The branch of `Totals::count_resize` in which t, the new slack's bits, stand for less than 0.
.macro raise_peak counted
    ldr     u, [totals, #{PEAK}]
    subs    u, u, t
    str     u, [totals, #{PEAK}]
    sub     slack, slack, t, lsl #1             // The sum gains what the peak and the slack do.
    movs    t, #0
    ldr     u, [totals, #{USED_BLOCKS}]
    b       \counted
.endm

    save

    // `Units::for_request`, by way of the bin that the size has if it is small.
    adds    bin, #3
    lsrs    bin, #4
    add     size, bin, #1

    // `Totals::slack`
    ldr     slack, [totals]
    mul     slack, slack, inverse
    cmp     slack, #{MAX_TOTAL}
    bhi     .Lgive_up\@

    cmp     bin, #14
    bhs     .Lshares_its_bin\@

    // `next_filled`, for a bin of the first map. It leaves t with the map, shifted down by `bin`.
.Lsearch_first_map\@:
    ldrd    t, u, [control, #{MAP_0}]
    orrs    t, u
    lsrs    t, bin
    bne     .Lfilled\@
    ldrd    t, u, [control, #{MAP_0} + 8]
    orrs    t, u
    bne     .Lfilled_in_second_map\@
.Lsearch_third_map\@:
    ldrd    t, u, [control, #{MAP_0} + 16]
    orrs    t, u
    ldr     u, [region, #{MAPS}]
    orrs    u, t, u, lsr #2                     // The third map has a bit, or there is a fourth.
    bne     .Lsearch_from_third_map\@

    // A damaged size is larger than any region, so it is found when the hole is checked.
.Lnone_listed\@:
    ldr     rest, [control, #{RECENT_SIZE}]
    mul     rest, rest, inverse
    subs    rest, rest, size
    bhs     .Lcut_recent\@

    // `Region::top`. Its word has the bits in t.
    ldr     t, [control, #{TOP}]
    mul     at, t, inverse
    subs    rest, granules, at
    blo     .Lmay_be_marked\@
    cbz     t, .Lmay_be_fresh\@
.Lconfirm_top\@:
    add     block, first, at, lsl #4
    ldr     u, [block]
    mla     u, rest, code, u
    cmp     u, at
    bne     .Lgive_up\@

    // `cut_top`
    subs    rest, rest, size
    blo     .Lrefuse\@
.Lraise_top\@:
    mla     t, size, code, t
    str     t, [control, #{TOP}]
    add     u, at, size
    mls     u, rest, code, u
    add     t, block, size, lsl #4
    str     u, [t]
.Lhand_out\@:
    hand_out .Lnew_peak\@, .Lcounted\@
    return

.Lnew_peak\@:
    raise_peak .Lcounted\@

    // `Region::is_untouched`
.Lmay_be_fresh\@:
    ldr     u, [totals, #{PEAK}]
    cmp     u, #0
    bne     .Lconfirm_top\@
    ldm     totals, {{t, u, rest}}
    orrs    t, u
    ldr     u, [totals, #{HOLES}]
    orrs    t, u
    orrs    rest, t
    b       .Luntouched_if_zero\@
.Lmay_be_marked\@:
    adds    rest, #1
.Luntouched_if_zero\@:
    bne     .Lgive_up\@
    movs    t, #0
    mov     at, t
    mov     block, first
    subs    rest, granules, size
    bhs     .Lraise_top\@

    // `refuse`, with `Region::mark_untouched` if the region is empty.
.Lrefuse\@:
    cbnz    t, .Lname_shortage\@
    mla     t, granules, code, code
    str     t, [control, #{TOP}]
.Lname_shortage\@:
    cmp     size, granules
    ite     hi
    movhi   block, #{ELSEWHERE}
    movls   block, #{FULL}
    return

.Lgive_up\@:
    movs    block, #{AGAIN}
    return

.Lfilled_in_second_map\@:
    movs    bin, #32
.Lfilled\@:
    rbit    t, t
    clz     t, t
    add     bin, t

    // `first_hole`. t is the root, and u has the bits of the hole's size.
    ldr     u, [region, #{ROOTS}]
    cmp     bin, u
    bhs     .Lgive_up\@
    mvns    t, bin
    ldr     at, [control, t, lsl #2]
    mul     at, at, inverse
    sub     at, #1
    subs    x, granules, at
    bls     .Lgive_up\@
    add     block, first, at, lsl #4
    ldr     u, [block]
    sub     u, at, u
    mul     rest, u, inverse
    cmp     rest, x
    bhs     .Lgive_up\@
    subs    rest, rest, size
    bls     .Lexact_or_too_small\@

    // `Region::recent_size`. If that hole is too small the subtraction wraps, so the listed one wins.
    ldr     x, [control, #{RECENT_SIZE}]
    mul     x, x, inverse
    cmp     x, granules
    bhi     .Lgive_up\@
    sub     x, x, size
    cmp     rest, x
    bls     .Lremove_found\@
    mov     rest, x
    ldr     totals, [region, #{TOTALS}]

    // `Region::recent`. Its link has the bits in t, and its size those in u. `block` is first the granules
    // from there to the region's end.
.Lcut_recent\@:
    ldrd    t, u, [control, #{RECENT_LINK}]
    mul     at, t, inverse
    sub     at, #1
    subs    block, granules, at
    bls     .Lgive_up\@
    subs    block, block, size
    bls     .Lgive_up\@
    cmp     rest, block
    bhs     .Lgive_up\@
    add     block, first, at, lsl #4
    ldr     t, [block]
    add     t, u
    cmp     t, at
    bne     .Lgive_up\@

    // `cut_recent`
    cbz     rest, .Luse_up_recent\@
    add     t, at, size
    mls     u, size, code, u
    mla     rest, t, code, code
    strd    rest, u, [control, #{RECENT_LINK}]
    subs    t, t, u
    add     u, block, size, lsl #4
    str     t, [u]
    b       .Lhand_out\@

.Luse_up_recent\@:
    strd    rest, rest, [control, #{RECENT_LINK}]
    add     u, block, size, lsl #4
    b       .Lhand_out_whole\@

.Lexact_or_too_small\@:
    blo     .Lsearch_next_bin\@

    // `unlist`, with `Tlsf::remove_found`. u becomes the address of the hole's end.
.Lremove_found\@:
    add     x, rest, size
    add     x, block, x, lsl #4
    ldr     x, [x, #{FOOTER}]
    cmp     x, u
    bne     .Lgive_up\@
    ldrd    u, x, [block, #{NEXT}]
    mls     x, t, code, x
    cmp     x, #0
    bne     .Lgive_up\@
    cbz     u, .Lbin_is_emptied\@
    mul     u, u, inverse
    cmp     u, granules
    bhi     .Lgive_up\@
    add     u, first, u, lsl #4                 // One granule past the next hole's header
    ldr     x, [u, #{PREV} - 16]
    mls     x, at, code, x
    cmp     x, code
    bne     .Lgive_up\@
    ldr     x, [block, #{PREV}]
    str     x, [u, #{PREV} - 16]
    ldr     u, [block, #{NEXT}]
    str     u, [control, t, lsl #2]
    b       .Lremoved\@
.Lbin_is_emptied\@:
    str     u, [control, t, lsl #2]
    toggle  t, u, x, block
    add     block, first, at, lsl #4
.Lremoved\@:
    ldr     totals, [region, #{TOTALS}]
    add     u, rest, size
    add     u, block, u, lsl #4
    movs    t, #0
    str     t, [u, #{FOOTER}]

    // `cut_listed`
    cbnz    rest, .Lsplit_listed\@

    // `hand_out_whole`, for a block that ends at the address in u.
.Lhand_out_whole\@:
    ldr     t, [u]
    sub     t, t, code                          // The flag
    str     t, [u]
    ldrd    t, u, [totals, #{SUM}]              // The sum and the holes
    sub     t, t, code
    sub     u, u, code
    strd    t, u, [totals, #{SUM}]
    b       .Lhand_out\@

.Lsplit_listed\@:
    hand_out .Lnew_peak_in_listed\@, .Lcounted_in_listed\@
    mla     at, size, inverse, at
    mul     size, rest, code                    // From here on, the bits of the rest's size
    add     t, first, at, lsl #4
    sub     u, at, size
    str     u, [t]
    displace_recent

.Lnew_peak_in_listed\@:
    raise_peak .Lcounted_in_listed\@

    // `bin_of`, for a size that shares its bin with others.
.Lshares_its_bin\@:
    adds    bin, #2
    clz     t, bin
    rsb     t, t, #28                           // The doublings
    lsrs    bin, t
    add     bin, bin, t, lsl #3
    subs    bin, #2

    // `next_filled` again. A shift by 32 or more leaves nothing.
.Lsearch_again\@:
    subs    v, bin, #32
    blo     .Lsearch_first_map\@
    ldrd    t, u, [control, #{MAP_0} + 8]
    orrs    t, u
    lsrs    t, v
    bne     .Lfilled\@
    cmp     bin, #64
    blo     .Lsearch_third_map\@

    // `next_filled`, for any bin.
    ldr     at, [region, #{ROOTS}]
    cmp     bin, at
    bhs     .Lnone_listed\@
    lsrs    t, bin, #5
    add     v, control, t, lsl #3
    ldrd    t, u, [v, #{MAP_0}]!
    orrs    t, u
    and     u, bin, #31
    lsrs    t, u
    bne     .Lfilled\@
    bic     bin, bin, #31
.Lsearch_next_map\@:
    adds    bin, #32
    cmp     bin, at
    bhs     .Lnone_listed\@
    ldrd    t, u, [v, #8]!
    orrs    t, u
    beq     .Lsearch_next_map\@
    b       .Lfilled\@

.Lsearch_from_third_map\@:
    movs    bin, #64
    cmp     t, #0
    bne     .Lfilled\@
    ldr     at, [region, #{ROOTS}]
    add     v, control, #{MAP_0} + 16
    b       .Lsearch_next_map\@

    // Only the size's own bin can have a hole that is too small, and none has one of no size.
.Lsearch_next_bin\@:
    cmp     u, #0
    beq     .Lgive_up\@
    negs    bin, t
    ldr     totals, [region, #{TOTALS}]
    b       .Lsearch_again\@

.purgem hand_out
.purgem raise_peak
.unreq bin
.unreq rest
.unreq slack
