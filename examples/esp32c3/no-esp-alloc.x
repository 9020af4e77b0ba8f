/* esp-radio's default features bring in esp-alloc, whose heap nothing here fills. That would link,
   and fail at run time. So gather that heap and its code, by their mangled names, and refuse any. */
SECTIONS {
  .esp_alloc (INFO) : { *(.*9esp_alloc4HEAP* .*9esp_alloc*EspHeap*) }
}
ASSERT(SIZEOF(.esp_alloc) == 0, "esp-alloc is linked, and its heap is empty: give esp-radio `default-features = false`, and turn on no feature named `esp-alloc`");
