//! A function in a stack, whose code it is, and which frame stands for the whole stack.

use std::{fmt, path::Path};

use crate::words::printable;

/// Parts of the paths that the compiler's own libraries and the C libraries are built in.
const LIBRARY_FOLDERS: [&str; 9] = [
    "/rustc/",
    "/rust/deps/",
    "/rustlib/src/rust/",
    "/newlib/",
    "/picolibc",
    "/glibc",
    "/libstdc++",
    "/include/c++/",
    "/pool-runtime/src/",
];
const LIBRARY_FILES: [&str; 2] = ["/pool_libc.c", "/pool_freertos.c"];
/// The last is for what `#[global_allocator]` expands to, which has the user's file.
const LIBRARY_FUNCTIONS: [&str; 3] = ["pool_runtime::", "__rustc::", "__rust_"];
/// Where Cargo keeps packages. One more folder follows, and then the package's own.
const PACKAGE_FOLDERS: [&str; 2] = ["/registry/src/", "/git/checkouts/"];

/// Whose code a frame is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Author {
    User,
    Dependency,
    /// `core`, `alloc`, `std`, libc, this library, or anything without a line.
    Library,
}

/// A function that was running, which may have been inlined.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    function: String,
    /// `FILE:LINE`.
    place: Option<String>,
    author: Author,
}

fn inside_package(path: &str) -> Option<&str> {
    let [in_registry, in_git] = PACKAGE_FOLDERS.map(|folder| Some(path.rsplit_once(folder)?.1));
    in_registry.and_then(|rest| Some(rest.split_once('/')?.1)).or(in_git)
}

impl Frame {
    /// The user's paths are shown from the first of `roots` that they lie in.
    pub(super) fn new(function: &str, place: Option<(&str, u32)>, roots: &[&Path]) -> Self {
        let Some((path, line)) = place else {
            return Self { function: printable(function), place: None, author: Author::Library };
        };
        let path = path.replace('\\', "/");
        let package = inside_package(&path);
        let name = function.rsplit("::").next().unwrap_or(function);
        let is_library = LIBRARY_FOLDERS.iter().any(|it| path.contains(it))
            || LIBRARY_FILES.iter().any(|it| path.ends_with(it))
            || LIBRARY_FUNCTIONS.iter().any(|it| function.starts_with(it) || name.starts_with(it))
            || package.is_some_and(|it| it.starts_with("pool-runtime-"));
        let author = match package {
            _ if is_library => Author::Library,
            Some(_) => Author::Dependency,
            None => Author::User,
        };
        let in_root =
            roots.iter().find_map(|root| Path::new(&path).strip_prefix(root).ok()?.to_str());
        let shown = printable(package.or(in_root).unwrap_or(&path));
        // The optimiser gives line 0 to code that it has merged from several lines.
        let place = if line == 0 { shown } else { format!("{shown}:{line}") };
        Self { function: printable(function), place: Some(place), author }
    }

    fn is_in_runtime(&self) -> bool {
        let is_own_file = |place: &String| {
            place.contains("pool-runtime/src/") || place.starts_with("pool-runtime-")
        };
        self.function.contains("pool_runtime::") || self.place.as_ref().is_some_and(is_own_file)
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Some(place) => write!(f, "{place} ({})", self.function),
            None => f.write_str(&self.function),
        }
    }
}

/// Whether a function of the runtime is there to run the program's own code.
pub(crate) fn is_a_scope(function: &str) -> bool {
    ["__in_account", "InAccount", "with_caller", "origin::lend"]
        .iter()
        .any(|it| function.contains(it))
}

/// What stands for a whole stack: its first frame that is the user's own, or else a dependency's.
pub struct Site<'a>(pub &'a [Frame]);

impl Site<'_> {
    /// Without the dependency that took the block, so that one line of the user's is one site.
    pub fn own_line(&self) -> String {
        self.user_line().unwrap_or_else(|| self.to_string())
    }

    /// Code that a scope has inlined is not in the runtime, but a `Lock` that a call has inlined is.
    pub(super) fn is_in_runtime(&self) -> bool {
        let mut runs = self.0.split(|it| it.author != Author::Library && !it.is_in_runtime());
        let is_own = |run: &[Frame]| run.iter().any(Frame::is_in_runtime);
        runs.next().is_some_and(is_own)
            || runs.any(|run| is_own(run) && !run.iter().any(|it| is_a_scope(&it.function)))
    }

    pub(crate) fn user_line(&self) -> Option<String> {
        self.0.iter().find(|frame| frame.author == Author::User).map(Frame::to_string)
    }
}

impl fmt::Display for Site<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut frames = self.0.iter().filter(|frame| frame.author != Author::Library).peekable();
        let dependency = frames.next_if(|frame| frame.author == Author::Dependency);
        match (frames.find(|frame| frame.author == Author::User), dependency) {
            (Some(own), Some(Frame { place: Some(place), .. })) => write!(f, "{own} via {place}"),
            (Some(frame), _) | (None, Some(frame)) => write!(f, "{frame}"),
            (None, None) => match self.0.last() {
                Some(outermost) => write!(f, "no line of yours (the stack ends in {outermost})"),
                None => f.write_str("no line of yours"),
            },
        }
    }
}
