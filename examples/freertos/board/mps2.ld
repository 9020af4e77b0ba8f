/* QEMU's mps2-an386. The set is in .bss, so there is no heap section. */
MEMORY {
  FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
  RAM (rw)   : ORIGIN = 0x20000000, LENGTH = 4M
}

ENTRY(Reset_Handler)

SECTIONS {
  .text : {
    KEEP(*(.vectors))
    *(.text .text.*)
    KEEP(*(.init))
    KEEP(*(.fini))
    *(.rodata .rodata.*)
    *(.ARM.extab .ARM.extab.*)
  } > FLASH

  .ARM.exidx : {
    __exidx_start = .;
    *(.ARM.exidx .ARM.exidx.*)
    __exidx_end = .;
  } > FLASH

  .data : ALIGN(8) {
    __data_start__ = .;
    __init_array_start = .;
    KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*) .init_array))
    __init_array_end = .;
    __fini_array_start = .;
    KEEP(*(SORT_BY_INIT_PRIORITY(.fini_array.*) .fini_array))
    __fini_array_end = .;
    *(.data .data.*)
    __data_end__ = .;
  } > RAM AT > FLASH
  __data_source__ = LOADADDR(.data);

  .bss (NOLOAD) : {
    __bss_start__ = .;
    *(.bss .bss.* COMMON)
    __bss_end__ = .;
  } > RAM AT > RAM

  /* For semihosting's _sbrk and start-up code, which nothing calls. */
  end = .;
  __end__ = .;
  __stack = ORIGIN(RAM) + LENGTH(RAM);
}
