# Builds the Rust library for RUST_TARGET. Link `pools`, and add the files that you want from
# POOL_RUNTIME_DIR/c to your program's own sources.
cmake_minimum_required(VERSION 3.20)

find_program(CARGO cargo HINTS "$ENV{HOME}/.cargo/bin" REQUIRED)
if(NOT RUST_TARGET)
  message(FATAL_ERROR "Set RUST_TARGET to Rust's name for your core, such as thumbv7em-none-eabihf")
endif()

# Cargo knows where the package is, so the C files are always from the library's own release.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS Cargo.toml)
execute_process(
  COMMAND "${CARGO}" metadata --format-version 1 --filter-platform ${RUST_TARGET}
  WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
  OUTPUT_VARIABLE metadata
  COMMAND_ERROR_IS_FATAL ANY)
string(JSON count LENGTH "${metadata}" packages)
math(EXPR last "${count} - 1")
foreach(index RANGE ${last})
  string(JSON name GET "${metadata}" packages ${index} name)
  if(name STREQUAL "pool-runtime")
    string(JSON manifest GET "${metadata}" packages ${index} manifest_path)
    get_filename_component(runtime "${manifest}" DIRECTORY)
  endif()
endforeach()
set(POOL_RUNTIME_DIR "${runtime}" PARENT_SCOPE)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS Cargo.lock)

set(RUST_BUILD_DIR "${CMAKE_CURRENT_BINARY_DIR}/target" CACHE PATH "Where cargo builds")
set(archive "${RUST_BUILD_DIR}/${RUST_TARGET}/release/libpools.a")
add_custom_target(pools_rust
  COMMAND "${CARGO}" build --release --target ${RUST_TARGET} --target-dir "${RUST_BUILD_DIR}"
  WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
  BYPRODUCTS "${archive}"
  VERBATIM)

add_library(pools INTERFACE)
add_dependencies(pools pools_rust)
target_include_directories(pools INTERFACE "${runtime}/include")
# The archive has Rust's own memcpy, maths and arithmetic helpers. Yours come first, and so stay.
target_link_libraries(pools INTERFACE -Wl,--start-group m c gcc "${archive}" -Wl,--end-group)
