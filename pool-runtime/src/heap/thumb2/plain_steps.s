// The steps that `plain_allocate.s` and `plain_free.s` share.
//
// A position is a header's address, and a size counts bytes. A header holds its value plus its address
// times `key`. A root is named by its link, which is also its index from `control`.

block   .req r0     // The argument, then the block's header, and at last the outcome.
region  .req r1
control .req r2
totals  .req r3
key     .req r4
t       .req r5     // t, u and v hold what one step needs.
size    .req r6
u       .req r12
v       .req lr

.macro return
    pop     {{r4-r6, pc}}
.endm

// `tlsf::toggle`, for the bin of `root`. Changes `root`, `bit` and `map`.
.macro toggle root, bit, map
    mov     \bit, #1 << 31
    ror     \bit, \bit, \root                   // 1 << bin % 32
    asr     \map, \root, #5                     // -1 - bin / 32
    sub     \map, control, \map, lsl #2
    ldr     \root, [\map, #{MAP_0} - 4]
    eor     \root, \root, \bit
    str     \root, [\map, #{MAP_0} - 4]
.endm

// `mark_free`. Changes `bits`.
.macro mark_free at, bytes, bits
    mul     \bits, \at, key
    sub     \bits, \bits, \bytes
    str     \bits, [\at]
.endm

// `list`, for the hole of `bytes` at `at`. Changes those two, and t. It ends with the instruction `done`,
// or falls through.
.macro list at, bytes, done:vararg
    add     t, \at, \bytes
    str     \bytes, [t, #{FOOTER}]

    // `bin_of`
    adds    \bytes, #8
    orr     t, \bytes, #8 << 3
    clz     t, t
    rsb     t, t, #28                           // 3 more than the doublings
    lsrs    \bytes, t
    add     \bytes, \bytes, t, lsl #3           // 27 more than the bin
    rsb     \bytes, \bytes, #27 - 1             // The root

    // `insert_after`
    ldr     t, [control, \bytes, lsl #2]
    str     \at, [control, \bytes, lsl #2]
    strd    t, \bytes, [\at, #{NEXT}]
    cbz     t, .Lwas_empty\@
    str     \at, [t, #{PREV}]
    \done
.Lwas_empty\@:
    toggle  \bytes, t, \at
.endm

// `unlist`, for the hole at `at`. Changes t, u and v.
.macro unlist at
    ldrd    t, u, [\at, #{NEXT}]                // t follows it, and u is in front.
    cmn     u, #{MAX_ROOTS}
    bcs     .Lis_first\@
    str     t, [u, #{NEXT}]
    cbz     t, .Lunlisted\@
.Lhas_next\@:
    str     u, [t, #{PREV}]
    b       .Lunlisted\@
.Lis_first\@:
    str     t, [control, u, lsl #2]
    cmp     t, #0
    bne     .Lhas_next\@
    toggle  u, t, v
.Lunlisted\@:
.endm
