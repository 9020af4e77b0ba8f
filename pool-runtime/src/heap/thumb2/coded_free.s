// `free`, with ECC. The registers are named in `coded_steps.s`.

room .req r7        // While the pointer is checked: the granules between the block and the top.

// `Totals::count_free`. Changes t, u and v.
.macro count_free
    ldm     totals, {{t, u, v}}
    mla     t, size, code, t                    // The slack
    sub     u, u, code                          // The used blocks
    mla     v, size, code, v                    // The sum
    sub     v, v, code
    stm     totals, {{t, u, v}}
.endm

// The header behind the block: its address in u, its bits less its key in t, and its value in v.
.macro next_header
    add     u, block, size, lsl #4
    ldr     t, [u]
    sub     t, t, at
    sub     t, t, size
    mul     v, t, inverse
.endm

    save

    // `live_block`. Rotating a number of bytes gives granules, or a vast number if they are not whole.
    subs    block, #4
    ldm     control, {{t, u, v, room}}          // The cursor, the fence's two ends, and the top.
    orrs    u, v
    bne     .Lgive_up\@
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
    cbnz    t, .Lcheck_cursor\@
.Lcursor_is_elsewhere\@:
    subs    room, room, u, ror #1
    bls     .Llast_or_flagged\@

    // `merge_behind`. The block has `size` granules, and is still counted as used.
.Lbelow_a_block\@:
    next_header
    cmp     room, v, ror #1
    blo     .Lbelow_a_hole\@

    // `Neighbour::Used`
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

    // The new hole's size has the bits in `size`.
.Lmark_free\@:
    sub     t, at, size
    str     t, [block]
    b       .Ldisplace_recent\@

    // `keep_cursor_out_of`. The twin moves a cursor that is on this block or the next.
.Lcheck_cursor\@:
    mul     t, t, inverse
    subs    t, #1
    subs    t, t, at
    it      ne
    cmpne   t, size
    bne     .Lcursor_is_elsewhere\@
.Lgive_up\@:
    movs    r0, #0
    return

.Ldisplace_recent\@:
    displace_recent

    // `Neighbour::Hole`, if minus v is a hole's size.
.Lbelow_a_hole\@:
    negs    v, v
    cmp     v, room
    bhs     .Lgive_up\@
    negs    w, t                                // The bits of its size
    count_free

    // `Region::is_recent`. The hole's link has the bits in v.
    add     v, at, size
    mla     v, v, code, code
    ldrd    t, u, [control, #{RECENT_LINK}]
    cmp     t, v
    bne     .Lbelow_listed\@
    cmp     u, w
    bne     .Lfinish_merging\@

    // The recent hole only grows, so none is displaced.
    mla     w, size, code, w
    mla     t, at, code, code
    strd    t, w, [control, #{RECENT_LINK}]
    sub     t, at, w
    str     t, [block]
    return

    // `unlist`. `totals` holds the bits of the hole's size from here on.
.Lbelow_listed\@:
    mul     t, t, inverse
    cmp     t, granules
    bhi     .Lfinish_merging\@
    mov     totals, w
    add     block, block, size, lsl #4
    mul     t, w, inverse
    add     t, block, t, lsl #4
    ldr     t, [t, #{FOOTER}]
    cmp     t, w
    bne     .Lfinish_merging\@
    mov     w, v
    unlist  block, .Lfinish_unlisting\@
    add     block, first, at, lsl #4
    mla     size, size, code, totals
    mul     t, size, inverse
    add     t, block, t, lsl #4
    movs    u, #0
    str     u, [t, #{FOOTER}]
    b       .Lmark_free\@

.Lfinish_unlisting\@:
    mov     w, totals
.Lfinish_merging\@:
    mul     r0, w, inverse
    mov     r2, at
    mov     r3, size
    hand_over {finish_merging}

.Llast_or_flagged\@:
    blo     .Lflagged\@

    // `Neighbour::Top`
    next_header
    sub     v, v, at
    sub     v, v, size
    cmn     v, granules
    bne     .Lgive_up\@
.Lbelow_top\@:
    count_free
    mul     t, at, code
    str     t, [control, #{TOP}]
    sub     t, granules, at
    mls     t, t, code, at
    str     t, [block]
    return

    // `live_block` again, for a header that may have the flag.
.Lflagged\@:
    add     room, room, u, ror #1
    subs    room, room, size
    blo     .Lgive_up\@
    next_header
    beq     .Lflagged_and_last\@
    cmp     room, v, ror #1
    bhs     .Lhole_in_front\@
    negs    v, v
    cmp     v, room
    bhs     .Lgive_up\@

    // `hole_in_front`, with `Region::recent`. It leaves t with the bits of the hole's size.
.Lhole_in_front\@:
    ldrd    u, t, [control, #{RECENT_LINK}]
    mul     u, u, inverse
    mul     v, t, inverse
    cmp     u, granules
    it      ls
    cmpls   v, granules
    bhi     .Lgive_up\@
    add     u, v
    subs    u, #1
    cmp     u, at
    beq     .Lrecent_in_front\@
    ldr     t, [block, #{FOOTER}]
    mul     v, t, inverse
    subs    u, at, v
    blo     .Lgive_up\@
    sub     totals, block, v, lsl #4
    ldr     v, [totals]
    add     v, t
    cmp     v, u
    bne     .Lgive_up\@

    // `unlist`
    push    {{room}}
    mla     w, u, code, code
    unlist  totals, .Lfront_is_damaged\@
    pop     {{room}}
    ldr     totals, [region, #{TOTALS}]
    ldr     t, [block, #{FOOTER}]
    movs    u, #0
    str     u, [block, #{FOOTER}]
    mul     v, t, inverse

    // `merge_in_front`. The block takes in the hole of v granules, and goes on as one larger block. It can
    // no longer go to the twin. The hole counts as used until the whole is freed.
.Lhole_is_claimed\@:
    mls     u, size, code, at
    str     u, [block]
    sub     at, at, v
    add     size, v
    sub     block, block, v, lsl #4
    ldr     u, [totals]
    subs    u, u, t                             // The slack
    str     u, [totals]
    ldrd    u, v, [totals, #{SUM}]
    subs    u, u, t                             // The sum
    sub     u, u, code
    sub     v, v, code                          // The holes
    strd    u, v, [totals, #{SUM}]
    cmp     room, #0
    bne     .Lbelow_a_block\@
    b       .Lbelow_top\@

.Lrecent_in_front\@:
    subs    u, at, v
    blo     .Lgive_up\@
    sub     u, block, v, lsl #4
    ldr     u, [u]
    add     u, t
    add     u, v
    subs    u, u, at
    bne     .Lgive_up\@
    strd    u, u, [control, #{RECENT_LINK}]
    b       .Lhole_is_claimed\@

.Lflagged_and_last\@:
    sub     v, v, at
    sub     v, v, size
    cmn     v, granules
    beq     .Lhole_in_front\@
    b       .Lgive_up\@

.Lfront_is_damaged\@:
    pop     {{room}}
    b       .Lgive_up\@

.purgem count_free
.purgem next_header
.unreq room
