// `free`, with ECC. `coded_steps.s` names the other registers. `room` is w, and `behind` is `totals`.

room   .req r7      // While the pointer is checked: the granules between the block and the top.
behind .req r3      // From then on, the `Neighbour`: 0 for the top, 1 for a used block, or the bits of
                    // a hole's size.

// `Totals::count_free`. Changes u, v and w.
.macro count_free
    ldm     totals, {{u, v, w}}
    mla     u, size, code, u                    // The slack
    sub     v, v, code                          // The used blocks
    mla     w, size, code, w                    // The sum
    sub     w, w, code
    stm     totals, {{u, v, w}}
.endm

// `Region::header`, behind the block: its address in u, its bits less its position in t, its value in v.
// It keeps the flags.
.macro next_header
    add     u, block, size, lsl #4
    ldr     t, [u]
    sub     t, t, at
    sub     t, t, size
    mul     v, t, inverse
.endm

// `Region::confirmed`, after `next_header`, for the top: minus v must reach the region's end.
.macro confirm_top damaged
    sub     v, v, at
    sub     v, v, size
    cmn     v, granules
    bne     \damaged
.endm

    save

    // `Region::may_have_fence`
    ldm     control, {{t, u, v, room}}          // The cursor, the fence's two ends, and the top.
    orrs    u, v
    bne     .Lgive_up\@

    // `used_block`. Rotating a number of bytes gives granules, or a vast number if they are not whole.
    subs    block, #4
    mul     room, room, inverse
    cmp     room, granules
    bhi     .Lgive_up\@
    sub     at, block, first
    ror     at, at, #4
    subs    room, room, at
    bls     .Lgive_up\@
    ldr     u, [block]
    sub     u, u, at
    mul     u, u, inverse                       // Twice the size, and the flag
    lsrs    size, u, #1
    beq     .Lgive_up\@
    cbz     t, .Lcursor_is_elsewhere\@

    // `Region::has_cursor_at`. A cursor on this block or the next is left for `place` to move.
    mul     t, t, inverse
    subs    t, #1
    subs    t, t, at
    it      ne
    cmpne   t, size
    bne     .Lcursor_is_elsewhere\@
.Lgive_up\@:
    movs    block, #{NOT_FREED}
    return

.Lcursor_is_elsewhere\@:
    subs    room, room, u, ror #1
    bls     .Llast_or_flagged\@
    next_header
    cmp     room, v, ror #1
    blo     .Lbelow_a_hole\@

    // `merge_behind`, for `Neighbour::Used`, with `Totals::count_free`.
    ldr     t, [u]
    add     t, code                             // The flag
    str     t, [u]
    mul     size, size, code
    ldm     totals, {{t, u, v, w}}
    add     t, size                             // The slack
    sub     u, u, code                          // The used blocks
    add     v, size                             // The sum
    add     w, code                             // The holes
    stm     totals, {{t, u, v, w}}

    // `mark_free`. `size` has the bits of the new hole's size.
.Lmark_free\@:
    sub     t, at, size
    str     t, [block]
    displace_recent

    // `merge_behind`, for a hole. The next header is one if its negated value fits.
.Lbelow_a_hole\@:
    negs    v, v
    cmp     v, room
    bhs     .Lgive_up\@
    count_free
    negs    behind, t

    // `Region::is_recent`. The hole's link has the bits in w.
.Lclaim_behind\@:
    add     w, at, size
    mla     w, w, code, code
    ldrd    t, u, [control, #{RECENT_LINK}]
    cmp     t, w
    bne     .Lunlist_behind\@
    cmp     u, behind
    bne     .Lfinish_merging\@

    // The recent hole only grows, so none is displaced.
    mla     u, size, code, u
    mla     t, at, code, code
    strd    t, u, [control, #{RECENT_LINK}]
    sub     t, at, u
    str     t, [block]
    return

    // `unlist`
.Lunlist_behind\@:
    mul     t, t, inverse
    cmp     t, granules
    bhi     .Lfinish_merging\@
    add     block, block, size, lsl #4
    mul     t, behind, inverse
    add     t, block, t, lsl #4
    ldr     u, [t, #{FOOTER}]
    subs    u, u, behind
    bne     .Lfinish_merging\@
    str     u, [t, #{FOOTER}]
    remove  block, .Lrestore_footer\@
    add     block, first, at, lsl #4
    mla     size, size, code, behind
    b       .Lmark_free\@

.Lrestore_footer\@:
    mla     t, behind, inverse, at
    add     t, size
    add     t, first, t, lsl #4
    str     behind, [t, #{FOOTER}]
.Lfinish_merging\@:
    mul     r0, behind, inverse
    mov     r2, at
    mov     r3, size
    hand_over {finish_merging}

.Llast_or_flagged\@:
    blo     .Lflagged\@

    // `merge_behind`, for `Neighbour::Top`.
    next_header
    confirm_top .Lgive_up\@
    count_free
.Lmerge_top\@:
    mul     t, at, code
    str     t, [control, #{TOP}]
    sub     t, granules, at
    mls     t, t, code, at
    str     t, [block]
    return

.Lflagged_and_last\@:
    confirm_top .Lgive_up\@
    movs    behind, #0
    b       .Lhole_in_front\@

.Lflagged_below_used\@:
    movs    behind, #1
    b       .Lhole_in_front\@

    // `used_block` again, for a header that may have the flag.
.Lflagged\@:
    add     room, room, u, ror #1
    subs    room, room, size
    blo     .Lgive_up\@
    next_header
    beq     .Lflagged_and_last\@
    cmp     room, v, ror #1
    bhs     .Lflagged_below_used\@
    negs    v, v
    cmp     v, room
    bhs     .Lgive_up\@
    negs    behind, t

    // `hole_in_front`. The hole's size is v, and has the bits in t.
.Lhole_in_front\@:
    ldrd    u, t, [control, #{RECENT_LINK}]
    add     u, t
    mul     u, u, inverse                       // The link to the recent hole's end
    cmp     u, granules
    bhi     .Lgive_up\@
    subs    w, u, #1
    subs    w, w, at                            // 0 if that hole is the one in front
    it      ne
    ldrne   t, [block, #{FOOTER}]
    mul     v, t, inverse
    subs    u, at, v
    blo     .Lgive_up\@
    sub     block, block, v, lsl #4
    ldr     v, [block]
    add     v, t
    cmp     v, u
    bne     .Lgive_up\@

    // `claim`
    cbnz    w, .Lunlist_in_front\@
    strd    w, w, [control, #{RECENT_LINK}]
    add     block, first, at, lsl #4
    b       .Lfront_is_claimed\@
.Lunlist_in_front\@:
    mla     w, u, code, code
    remove  block, .Lgive_up\@
    add     block, first, at, lsl #4
    mla     t, at, code, code
    sub     t, t, w
    movs    u, #0
    str     u, [block, #{FOOTER}]

    // `merge_in_front`, with `Totals::count_free`.
.Lfront_is_claimed\@:
    mls     u, size, code, at
    str     u, [block]
    ldr     block, [region, #{TOTALS}]
    ldm     block, {{u, v, w}}
    mla     u, size, code, u                    // The slack
    sub     v, v, code                          // The used blocks
    mla     w, size, code, w                    // The sum
    sub     w, w, code, lsl #1
    stm     block, {{u, v, w}}
    ldr     v, [block, #{HOLES}]
    sub     v, v, code
    str     v, [block, #{HOLES}]
    mls     at, t, inverse, at
    mla     size, t, inverse, size
    mov     u, block
    add     block, first, at, lsl #4
    cmp     behind, #1
    bhi     .Lclaim_behind\@
    blo     .Lmerge_top\@

    // `merge_behind`, for `Neighbour::Used`. v and w still have the holes and the sum.
    add     v, code
    add     w, code
    strd    w, v, [u, #{SUM}]
    add     u, block, size, lsl #4
    ldr     t, [u]
    add     t, code                             // The flag
    str     t, [u]
    mul     size, size, code
    b       .Lmark_free\@

.purgem count_free
.purgem next_header
.purgem confirm_top
.unreq room
.unreq behind
