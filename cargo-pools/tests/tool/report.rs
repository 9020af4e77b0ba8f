//! The page.

use crate::support::*;

#[test]
fn the_page_has_every_part_and_loads_nothing() {
    let path = scratch("sample.html");
    assert_eq!(cargo_pools(&["report", "-", "-o", path.to_str().unwrap()], SAMPLE).code, 0);
    let page = std::fs::read_to_string(path).unwrap();
    let attribute = cargo_pools(&["plan", "-"], SAMPLE).out.lines().last().unwrap().to_owned();
    for part in [
        &attribute,
        "peak 4,092 B",
        "Sizes asked for",
        "RAM against the number of classes",
        "as declared",
        "<td class=\"text\">größe</td><td>64</td><td>4</td><td>2</td><td>156 B</td>",
        "<td>4,000 B</td><td>1</td>",
        "<code>src\\radio link.rs:41</code></td><td>1</td><td>300 B</td>",
    ] {
        assert_has(&page, part);
    }
    for loader in ["<script", "<link", "<img", "src=", "href=", "url(", "@import"] {
        assert!(!page.contains(loader), "{loader}");
    }
}

#[test]
fn names_and_paths_stay_text() {
    const NAME: &str = "a = 4x1)] mod b {}\n#[memory_pools(<b>\x1b[2J";
    const PATH: &str = "</code></table><script>1</script>\u{202e}&.rs";
    let mut log = Log::of(HEAP_ONLY, &[class(NAME, 16, 1, 0)]).text;
    log += &forged(0, 'a', &[16], &[8, 4, 2, 7], PATH);
    log += &forged(1, 'x', &[], &[8, 4, 0, 7], PATH);

    let out = cargo_pools(&["plan", "-", "--margin", "0"], &log).out;
    let attributes: Vec<&str> = out.lines().filter(|line| line.starts_with("#[")).collect();
    assert_eq!(attributes, ["#[memory_pools(b16 = 16x2)]"]);
    assert!(out.contains("is renamed") && !out.contains('\x1b'));

    let page = cargo_pools(&["report", "-", "-o", "-"], &log).out;
    assert_eq!(page.matches("&lt;script&gt;1&lt;/script&gt;\\u{202e}&amp;.rs:7").count(), 5);
    assert_has(&page, "(&lt;b&gt;");
    assert!(!page.contains("<script") && !page.contains("<b>"));
}
