// The steps that `coded_allocate.s` and `coded_free.s` share.
//
// Positions and sizes count granules. A word holds its value times `code`, and these are its "bits".
// Times `inverse`, bits give the value back, or a vast number if they are damaged, so one comparison
// checks a word. A link's value is one more than its position. A header has its position added to its
// bits. A root is named by its link, which is also its index from `control`.

block    .req r0    // The argument, then the address of the header at `at`, and at last the outcome.
region   .req r1
control  .req r2
totals   .req r3
x        .req r3    // One more for a step. `totals` is loaded again before its next use.
t        .req r4    // t, u, v and w hold what one step needs.
u        .req r5
v        .req r6
w        .req r7
code     .req r8
first    .req r9
granules .req r10
inverse  .req r11
at       .req r12
size     .req lr

// The argument is saved too, and comes back in r1.
.macro save
    push    {{r0, r4-r11, lr}}
    .cfi_def_cfa_offset 4 * 10
    .cfi_offset lr, -4
    .irp n, 4, 5, 6, 7, 8, 9, 10, 11
    .cfi_offset r\n, 4 * (\n - 13)
    .endr
    ldm     region, {{control, totals, code, first, granules, inverse}}
.endm

.macro return
    pop     {{r1, r4-r11, pc}}
.endm

// Lets a Rust function take this call over, with the arguments in r0 to r3.
.macro hand_over function
    add     sp, #4
    pop     {{r4-r11, lr}}
    b       \function
.endm

// `tlsf::toggle`, for the bin of `root`. Changes all four registers.
.macro toggle root, bit, map, copy
    mov     \bit, #1 << 31
    rors    \bit, \root                         // 1 << bin % 32
    asrs    \map, \root, #5                     // -1 - bin / 32
    sub     \map, control, \map, lsl #3
    ldrd    \root, \copy, [\map, #{MAP_0} - 8]
    eors    \root, \bit
    eors    \copy, \bit
    strd    \root, \copy, [\map, #{MAP_0} - 8]
.endm

// `displace_recent`, for the hole at `at`, whose size has the bits in `size`. It ends the call, with the
// outcome in `block`.
.macro displace_recent
    // `Region::recent`. Its link has the bits in w, and its size those in v.
    ldrd    w, v, [control, #{RECENT_LINK}]
    cbz     v, .Lno_size\@
    mul     t, w, inverse
    subs    t, #1
    subs    x, granules, t
    bls     .Ldamaged\@
    mul     u, v, inverse
    cmp     u, x
    bhs     .Ldamaged\@
    add     x, first, t, lsl #4                 // Its header
    subs    t, t, v
    ldr     v, [x]
    cmp     t, v
    bne     .Ldamaged\@

    // `list`. A footer does no harm even if the hole stays the recent one.
    ldr     v, [control, #{RECENT_SIZE}]
    add     t, x, u, lsl #4
    str     v, [t, #{FOOTER}]

    // `bin_of`
    adds    u, #1
    orr     t, u, #8
    clz     t, t
    rsb     t, t, #28                           // The doublings
    lsrs    u, t
    add     u, u, t, lsl #3                     // 2 more than the bin
    rsb     u, u, #2 - 1                        // The root

    // `insert_after`. The root's link has the bits in v.
    mul     v, u, code
    ldr     t, [control, u, lsl #2]
    strd    t, v, [x, #{NEXT}]
    cbz     t, .Lwas_empty\@
    mul     t, t, inverse
    cmp     t, granules
    bhi     .Ldamaged\@
    add     t, first, t, lsl #4                 // One granule past the next hole's header
    ldr     x, [t, #{PREV} - 16]
    cmp     x, v
    bne     .Ldamaged\@
    str     w, [t, #{PREV} - 16]
    str     w, [control, u, lsl #2]

    // `Region::set_recent`
.Lset_recent\@:
    mla     t, at, code, code
    strd    t, size, [control, #{RECENT_LINK}]
    return

.Lno_size\@:
    cmp     w, #0
    beq     .Lset_recent\@
.Ldamaged\@:
    mov     r2, at
    mul     r3, size, inverse
    hand_over {finish_displacing}

.Lwas_empty\@:
    str     w, [control, u, lsl #2]
    toggle  u, t, v, w
    mla     t, at, code, code
    strd    t, size, [control, #{RECENT_LINK}]
    return
.endm

// `Tlsf::remove`, for the hole whose header is at `header`, and whose link has the bits in w. Changes
// `header`, t, u and v, or goes to `damaged` with every word as it was.
.macro remove header, damaged
    // `predecessor`. v becomes the address of the word that leads to the hole.
    ldrd    t, u, [\header, #{NEXT}]
    mul     \header, u, inverse
    ldr     v, [region, #{ROOTS}]
    cmn     \header, v
    bcs     .Lis_first\@
    subs    \header, #1
    cmp     \header, granules
    bhs     \damaged
    add     v, first, \header, lsl #4
    ldr     \header, [v, #{NEXT}]!
    cmp     \header, w
    bne     \damaged
    str     t, [v]
    cbz     t, .Lremoved\@

    // `unlink_after`, with a hole behind it in the list.
.Lhas_next\@:
    mul     t, t, inverse
    cmp     t, granules
    bhi     .Lrelink\@
    add     t, first, t, lsl #4                 // One granule past that hole's header
    ldr     \header, [t, #{PREV} - 16]
    cmp     \header, w
    bne     .Lrelink\@
    str     u, [t, #{PREV} - 16]
    b       .Lremoved\@
.Lrelink\@:
    str     w, [v]
    b       \damaged

.Lis_first_of_several\@:
    add     v, control, \header, lsl #2
    b       .Lhas_next\@

.Lis_first\@:
    ldr     v, [control, \header, lsl #2]
    cmp     v, w
    bne     \damaged
    str     t, [control, \header, lsl #2]
    cmp     t, #0
    bne     .Lis_first_of_several\@
    toggle  \header, t, u, v
.Lremoved\@:
.endm
