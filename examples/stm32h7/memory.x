/* An STM32H743. RAM is the DTCM: quick for the stack and statics, but DMA1 and DMA2 cannot reach it. */
MEMORY {
  FLASH   : ORIGIN = 0x08000000, LENGTH = 2M
  RAM     : ORIGIN = 0x20000000, LENGTH = 128K
  AXISRAM : ORIGIN = 0x24000000, LENGTH = 512K
  SRAM1   : ORIGIN = 0x30000000, LENGTH = 128K
}

SECTIONS {
  .axisram (NOLOAD) : { *(.axisram) } > AXISRAM
  .sram1 (NOLOAD) : { *(.sram1) } > SRAM1
}

/* Without its line above, a section would silently land in RAM, under the stack. */
ASSERT(ADDR(.axisram) >= ORIGIN(AXISRAM) && ADDR(.axisram) < ORIGIN(AXISRAM) + LENGTH(AXISRAM), ".axisram is not in its bank");
ASSERT(ADDR(.sram1) >= ORIGIN(SRAM1) && ADDR(.sram1) < ORIGIN(SRAM1) + LENGTH(SRAM1), ".sram1 is not in its bank");
