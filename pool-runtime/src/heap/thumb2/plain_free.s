// `free`, without ECC. The registers are named in `plain_steps.s`.

room .req r5        // While the pointer is checked: the granules between the block and the top.

    push    {{r4-r6, lr}}
    ldm     region, {{control, totals, key, t}} // t is the first header.

    // `live_block`. Rotating a number of bytes gives granules, or a vast number if they are not whole.
    subs    block, #4
    sub     u, block, t
    ldr     room, [control, #{TOP}]
    subs    room, room, u, ror #3
    bls     .Lrefuse\@
    ldr     size, [block]
    mls     size, block, key, size
    subs    room, room, size, ror #3
    bls     .Llast_or_flagged\@

    // `merge_behind`. The block has `size` bytes, and is still counted as used.
.Lbelow_a_block\@:
    add     u, block, size
    ldr     v, [control, #{RECENT_LINK}]
    cmp     u, v
    beq     .Lbelow_recent\@
    ldr     v, [u]
    mls     u, u, key, v                        // The next header's value
    cmp     room, u, ror #3
    blo     .Lbelow_listed\@

    // `Neighbour::Used`. A header that gives no size is its own neighbour, so it comes this way.
    cbz     size, .Lrefuse\@
    add     v, #1                               // The flag
    str     v, [block, size]
    ldm     totals, {{region, t, u}}
    add     region, size                        // The slack
    subs    t, #1                               // The used blocks
    add     u, #1                               // The holes
    stm     totals, {{region, t, u}}

    // `displace_recent`
.Ldisplace_recent\@:
    mark_free block, size, t
    ldrd    u, totals, [control, #{RECENT_LINK}]
    strd    block, size, [control, #{RECENT_LINK}]
    cbz     totals, .Ldone\@
    list    u, totals, return
.Ldone\@:
    return

.Lrefuse\@:
    movs    r0, #0
    return

// `Totals::count_free`
.macro count_free
    ldrd    t, v, [totals]
    add     t, size
    sub     v, #1
    strd    t, v, [totals]
.endm

    // `Neighbour::Hole`, and it is the recent one. That only grows, so none is displaced.
.Lbelow_recent\@:
    count_free
    ldr     t, [control, #{RECENT_SIZE}]
    add     size, t
    strd    block, size, [control, #{RECENT_LINK}]
    mark_free block, size, t
    return

    // `Neighbour::Hole`, if minus u is a listed hole's size.
.Lbelow_listed\@:
    rsb     u, u, #0
    cmp     room, u, ror #3
    bls     .Lrefuse\@
    count_free
    adds    region, block, size
    add     size, u
    unlist  region
    b       .Ldisplace_recent\@

.Llast_or_flagged\@:
    blo     .Lflagged\@

    // `Neighbour::Top`
.Lbelow_top\@:
    count_free
    mark_free block, size, t
    ldr     t, [control, #{TOP}]
    sub     t, t, size, lsr #3
    str     t, [control, #{TOP}]
    return

    // `live_block` again, for a header that may have the flag.
.Lflagged\@:
    add     room, room, size, ror #3
    subs    size, #1
    beq     .Lrefuse\@
    subs    room, room, size, ror #3
    blo     .Lrefuse\@
    beq     .Lmerge_in_front\@
    add     u, block, size
    ldr     v, [u]
    mls     u, u, key, v
    cmp     room, u, ror #3
    bhs     .Lmerge_in_front\@
    rsb     u, u, #0
    cmp     room, u, ror #3
    bls     .Lrefuse\@

    // `merge_in_front`. The block takes the hole in, and goes on as one larger block. It can no longer
    // be refused.
.Lmerge_in_front\@:
    mark_free block, size, u
    ldrd    u, region, [control, #{RECENT_LINK}]
    add     u, region
    cmp     u, block
    beq     .Lrecent_in_front\@
    ldr     region, [block, #{FOOTER}]
    subs    block, block, region
    push    {{room}}
    unlist  block
    pop     {{room}}

    // The hole had as many bytes as `region` now holds. They count as used until the whole is freed.
.Lhole_is_claimed\@:
    add     size, region
    ldr     u, [totals]
    sub     u, u, region
    str     u, [totals]
    ldr     u, [totals, #{HOLES}]
    sub     u, #1
    str     u, [totals, #{HOLES}]
    cmp     room, #0
    bne     .Lbelow_a_block\@
    b       .Lbelow_top\@

.Lrecent_in_front\@:
    subs    block, block, region
    mov     u, #0
    strd    u, u, [control, #{RECENT_LINK}]
    b       .Lhole_is_claimed\@

.purgem count_free
.unreq room
