SECTIONS {
  .bank2 (NOLOAD) : { __sbank2 = .; *(.bank2 .bank2.*) __ebank2 = .; } > BANK2
}
