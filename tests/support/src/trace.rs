//! The recorded `malloc` calls of real programs.

/// More slots than any trace uses.
pub const SLOTS: usize = 2_048;

/// One call.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Call {
    Alloc { slot: usize, size: usize },
    Realloc { slot: usize, size: usize },
    Free { slot: usize },
}

/// A program's calls.
#[derive(Clone, Copy)]
pub struct Trace {
    /// The program.
    pub name: &'static str,
    text: &'static str,
}

/// cJSON, Lua, Mbed TLS and SQLite.
pub const TRACES: [Trace; 4] = [
    Trace { name: "cjson", text: include_str!("../traces/cjson.trace") },
    Trace { name: "lua", text: include_str!("../traces/lua.trace") },
    Trace { name: "mbedtls-rsa", text: include_str!("../traces/mbedtls-rsa.trace") },
    Trace { name: "sqlite", text: include_str!("../traces/sqlite.trace") },
];

/// bc, libxml2, libyaml and sed.
pub const OTHER_TRACES: [Trace; 4] = [
    Trace { name: "bc", text: include_str!("../traces/bc.trace") },
    Trace { name: "libxml2", text: include_str!("../traces/libxml2.trace") },
    Trace { name: "libyaml", text: include_str!("../traces/libyaml.trace") },
    Trace { name: "sed", text: include_str!("../traces/sed.trace") },
];

impl Trace {
    /// The calls in order.
    pub fn calls(self) -> impl Iterator<Item = Call> {
        self.text.lines().map(|line| {
            let mut words = line.split(' ');
            let kind = words.next();
            let mut number = || words.next().and_then(|word| word.parse().ok()).expect("a number");
            match kind {
                Some("a") => Call::Alloc { slot: number(), size: number() },
                Some("r") => Call::Realloc { slot: number(), size: number() },
                Some("f") => Call::Free { slot: number() },
                _ => panic!("not a call: {line}"),
            }
        })
    }
}
