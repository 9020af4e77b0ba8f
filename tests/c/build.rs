//! Compiles Lua 5.4, and the C side of the tests against the header that ships.

fn main() {
    let include = "../../pool-runtime/include";
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rerun-if-changed={include}");
    let lua = lua_src::Build::new().opt_level("0").build(lua_src::Lua54);
    cc::Build::new()
        .files(["src/meanings.c", "src/run_lua.c", "src/prefixed.c", "src/libc.c", "src/glibc.c"])
        .file("src/diagnostics.c")
        .includes([include.as_ref(), lua.include_dir()])
        .std("c11")
        .flag_if_supported("-pedantic")
        // Or the compiler answers for libc's functions itself.
        .flag_if_supported("-fno-builtin")
        .warnings_into_errors(true)
        .compile("pool_c_tests");
    lua.print_cargo_metadata();
}
