SECTIONS {
  .bank2 (NOLOAD) : { *(.bank2 .bank2.*) } > BANK2
}
