// The steps that `plain_allocate.s` and `plain_free.s` share.
//
// A position is a header's address, and a size counts bytes. A header holds its value plus its address
// times `key`. A root is named by its link, which is also its index from `control`.

block       .req r0     // The argument, then the block's header, and at last the result.
control     .req r2
totals      .req r3
key         .req r4
size        .req r6
recent_size .req r7
u           .req r12    // u and v hold what one step needs.
v           .req lr

// The argument is saved too, and comes back in r1.
.macro save
    push    {{r0, r4-r7, lr}}
    .cfi_def_cfa_offset 4 * 6
    .cfi_offset lr, -4
    .irp n, 4, 5, 6, 7
    .cfi_offset r\n, 4 * (\n - 9)
    .endr
.endm

.macro return
    pop     {{r1, r4-r7, pc}}
.endm

// `tlsf::toggle`, for the bin of `root`, in the one byte of its map. Changes all three registers.
.macro toggle root, bit, byte
    mov     \bit, #0x80808080
    ror     \bit, \bit, \root                   // Each byte is 1 << bin % 8.
    sub     \byte, control, \root, asr #3       // control + 1 + bin / 8
    ldrb    \root, [\byte, #{MAP_0} - 1]
    eor     \root, \root, \bit
    strb    \root, [\byte, #{MAP_0} - 1]
.endm

// `mark_free`. Changes `bits`.
.macro mark_free at, bytes, bits
    mul     \bits, \at, key
    sub     \bits, \bits, \bytes
    str     \bits, [\at]
.endm

// `list`, for the hole at `at` that has `recent_size` bytes. Changes those two, and `next`. It ends with
// the instruction `done`.
.macro list at, next, done:vararg
    root .req r7                                // It takes the place of `recent_size`.
    add     \next, \at, recent_size
    str     recent_size, [\next, #{FOOTER}]

    // `bin_of`
    cmp     recent_size, #15 * 8
    bhs     .Lshares_its_bin\@
    lsrs    root, recent_size, #3               // 2 more than the bin
    rsb     root, root, #2 - 1

    // `insert_after`
.Linsert\@:
    ldr     \next, [control, root, lsl #2]
    str     \at, [control, root, lsl #2]
    strd    \next, root, [\at, #{NEXT}]
    cbz     \next, .Lwas_empty\@
    str     \at, [\next, #{PREV}]
    \done
.Lwas_empty\@:
    toggle  root, \next, \at
    \done

.Lshares_its_bin\@:
    adds    recent_size, #8
    clz     \next, recent_size
    rsb     \next, \next, #28                   // 3 more than the doublings
    lsrs    root, recent_size, \next
    add     root, root, \next, lsl #3           // 27 more than the bin
    rsb     root, root, #27 - 1
    b       .Linsert\@
    .unreq root
.endm

// `unlist`, for the hole at `at`. Changes `next`, u and v.
.macro unlist at, next
    ldrd    \next, u, [\at, #{NEXT}]            // u is its predecessor.
    cmn     u, #{MAX_ROOTS}
    bcs     .Lis_first\@
    str     \next, [u, #{NEXT}]
    cbz     \next, .Lunlisted\@
.Lhas_next\@:
    str     u, [\next, #{PREV}]
    b       .Lunlisted\@
.Lis_first\@:
    str     \next, [control, u, lsl #2]
    cmp     \next, #0
    bne     .Lhas_next\@
    toggle  u, \next, v
.Lunlisted\@:
.endm
