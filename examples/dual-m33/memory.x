/* Arm's MPS2+ with AN521, at its secure addresses. Both cores see the same memory. */
MEMORY {
  FLASH : ORIGIN = 0x10000000, LENGTH = 4M
  RAM   : ORIGIN = 0x38000000, LENGTH = 2M
}
