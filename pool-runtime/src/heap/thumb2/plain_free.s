// `free`, without ECC. `plain_steps.s` names the other registers.

region .req r1
room   .req r1      // While the pointer is checked: the granules between the block and the top.
t      .req r1      // From then on, for what one step needs.
recent .req r5

// `Totals::count_free`. Changes `slack` and v.
.macro count_free slack
    ldrd    \slack, v, [totals]
    add     \slack, size
    sub     v, #1                               // The used blocks
    strd    \slack, v, [totals]
.endm

    save
    ldm     region, {{control, totals, key, u}} // u is the first header.
    ldm     control, {{room, recent, recent_size}}

    // `used_block`. Rotating a number of bytes gives granules, or a vast number if they are not whole.
    subs    block, #4
    sub     u, block, u
    subs    room, room, u, ror #3
    bls     .Lrefuse\@
    ldr     size, [block]
    mls     size, block, key, size
    subs    room, room, size, ror #3
    bls     .Llast_or_flagged\@
    add     u, block, size
    cmp     u, recent
    beq     .Lbelow_recent\@
    ldr     v, [u]
    mls     u, u, key, v                        // The next header's value
    cmp     room, u, ror #3
    blo     .Lbelow_listed\@
    cbz     size, .Lrefuse\@                    // A header that gives no size was its own neighbour.

    // `merge_behind`, for `Neighbour::Used`, with `Totals::count_free`.
    add     v, #1                               // The flag
    str     v, [block, size]
    ldm     totals, {{t, u, v}}
    add     t, size                             // The slack
    sub     u, #1                               // The used blocks
    add     v, #1                               // The holes
    stm     totals, {{t, u, v}}

    // `displace_recent`
.Ldisplace_recent\@:
    mark_free block, size, t
    strd    block, size, [control, #{RECENT_LINK}]
    cbz     recent_size, .Ldone\@
    list    recent, t, return

.Lrefuse\@:
    movs    block, #{NOT_FREED}
.Ldone\@:
    return

    // `merge_behind`, for the recent hole. That only grows, so none is displaced.
.Lbelow_recent\@:
    count_free t
.Lmerge_recent\@:
    add     size, recent_size
    strd    block, size, [control, #{RECENT_LINK}]
    mark_free block, size, t
    return

    // `merge_behind`, for a listed hole. The next header is one if its negated value fits.
.Lbelow_listed\@:
    rsb     u, u, #0
    cmp     room, u, ror #3
    bls     .Lrefuse\@
    count_free t
.Lmerge_listed\@:
    add     v, block, size
    add     size, u
    unlist  v, t
    b       .Ldisplace_recent\@

.Llast_or_flagged\@:
    blo     .Lflagged\@

    // `merge_behind`, for `Neighbour::Top`.
    count_free t
.Lmerge_top\@:
    mark_free block, size, t
    ldr     t, [control, #{TOP}]
    sub     t, t, size, lsr #3
    str     t, [control, #{TOP}]
    return

    // `used_block` again, for a header that may have the flag. It ends with the `Neighbour` in t: 0 for
    // the top, 1 for a used block, or a hole's size.
.Lflagged\@:
    add     room, room, size, ror #3
    subs    size, #1
    beq     .Lrefuse\@
    subs    room, room, size, ror #3
    blo     .Lrefuse\@
    beq     .Lcount_merged_hole\@              // `room` is t, and is 0.
    add     u, block, size
    ldr     v, [u]
    mls     u, u, key, v
    cmp     room, u, ror #3
    bhs     .Lflag_next\@
    rsb     u, u, #0
    cmp     room, u, ror #3
    bls     .Lrefuse\@
    mov     t, u
.Lcount_merged_hole\@:
    ldr     u, [totals, #{HOLES}]
    sub     u, #1
    str     u, [totals, #{HOLES}]

    // `merge_in_front`
.Lmerge_in_front\@:
    count_free u
    mark_free block, size, u
    add     u, recent, recent_size
    cmp     u, block
    beq     .Lrecent_in_front\@
    ldr     u, [block, #{FOOTER}]
    sub     block, block, u
    add     size, u
    unlist  block, totals

.Lmerge_behind\@:
    add     u, block, size
    cmp     u, recent
    beq     .Lmerge_recent\@
    cmp     t, #1
    beq     .Ldisplace_recent\@
    blo     .Lmerge_top\@
    mov     u, t
    b       .Lmerge_listed\@

.Lrecent_in_front\@:
    mov     block, recent
    add     size, recent_size
    movs    recent_size, #0
    strd    recent_size, recent_size, [control, #{RECENT_LINK}]
    b       .Lmerge_behind\@

    // The hole that the block becomes takes the place of the one in front, so their count stays.
.Lflag_next\@:
    add     v, #1
    str     v, [block, size]
    movs    t, #1
    b       .Lmerge_in_front\@

.purgem count_free
.unreq region
.unreq room
.unreq t
.unreq recent
