//! What the tool's pages share. They have no script, and load nothing.

use maud::{DOCTYPE, Markup, PreEscaped, html};

/// A message, with what it has in backticks as code.
pub(crate) fn prose(text: &str) -> Markup {
    html! { @for (at, part) in text.split('`').enumerate() { @if at % 2 == 1 { code { (part) } } @else { (part) } } }
}

pub(crate) fn document(title: &str, header: Markup, sections: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header { h1 { (title) } (header) }
                main { (sections) }
            }
        }
    };
    page.into_string()
}
