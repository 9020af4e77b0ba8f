/* The board's own banks cannot hold several heaps of 16 MiB. QEMU is given RAM for this one. */
MEMORY { ARENAS : ORIGIN = 0x82000000, LENGTH = 400M }
SECTIONS { .arenas (NOLOAD) : { *(.arenas) } > ARENAS }
