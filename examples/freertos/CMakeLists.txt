# FreeRTOS and newlib-nano on one pool set, for QEMU's Cortex-M4 board:
#
#   cmake -B build -DFREERTOS_KERNEL=/path/to/FreeRTOS-Kernel
#   cmake --build build --target run
cmake_minimum_required(VERSION 3.20)
set(CMAKE_TOOLCHAIN_FILE "${CMAKE_CURRENT_SOURCE_DIR}/board/toolchain.cmake" CACHE FILEPATH "")
project(firmware C)

set(FREERTOS_KERNEL "" CACHE PATH "The folder that has FreeRTOS's tasks.c")
if(NOT EXISTS "${FREERTOS_KERNEL}/tasks.c")
  message(FATAL_ERROR "Say where the kernel is: -DFREERTOS_KERNEL=/path/to/FreeRTOS-Kernel")
endif()
set(port "${FREERTOS_KERNEL}/portable/GCC/ARM_CM4F")

set(RUST_TARGET thumbv7em-none-eabihf)
add_subdirectory(pools)

add_executable(firmware
  src/main.c
  src/lock.c
  board/startup.c
  "${FREERTOS_KERNEL}/list.c"
  "${FREERTOS_KERNEL}/queue.c"
  "${FREERTOS_KERNEL}/tasks.c"
  "${FREERTOS_KERNEL}/timers.c"
  "${port}/port.c"
  "${POOL_RUNTIME_DIR}/c/pool_freertos.c" # in place of heap_4.c
  "${POOL_RUNTIME_DIR}/c/pool_libc.c")    # in place of libc's malloc
target_link_libraries(firmware PRIVATE pools)

target_include_directories(firmware PRIVATE src "${FREERTOS_KERNEL}/include" "${port}")
target_compile_options(firmware PRIVATE -Os -g -Wall -Wextra -Werror -ffunction-sections -fdata-sections)
set(script "${CMAKE_CURRENT_SOURCE_DIR}/board/mps2.ld")
target_link_options(firmware PRIVATE
  "-T${script}" --specs=rdimon.specs -Wl,--gc-sections,-z,noexecstack,-Map=firmware.map)
set_target_properties(firmware PROPERTIES SUFFIX .elf LINK_DEPENDS "${script}")

add_custom_target(run
  COMMAND qemu-system-arm -M mps2-an386 -nographic -monitor none -serial none -nic none
          -semihosting-config enable=on,target=native -kernel $<TARGET_FILE:firmware>
  VERBATIM USES_TERMINAL)
