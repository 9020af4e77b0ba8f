//! Reads an attribute that has numbers for its sizes.

use std::str::FromStr;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::{
    set::{self, Account, Class, DebugOptions, Declaration, Ecc, Fit},
    words::printable,
};

/// These change nothing in a replay.
const OTHER_OPTIONS: [&str; 7] =
    ["section", "control_section", "lock", "on_event", "c_api", "record", "reclaim"];

/// `name = value { braces }`.
struct Entry {
    name: String,
    /// Without spaces.
    value: String,
    braces: TokenStream,
}

fn entries(tokens: TokenStream) -> Result<Vec<Entry>> {
    let (tokens, mut open_angles) = (Vec::from_iter(tokens), 0);
    let ends_entry = |token: &TokenTree| {
        let mark = if let TokenTree::Punct(it) = token { it.as_char() } else { ' ' };
        open_angles += i32::from(mark == '<') - i32::from(mark == '>');
        mark == ',' && open_angles <= 0
    };
    let entry = |tokens: &[TokenTree]| {
        let text = printable(&TokenStream::from_iter(tokens.to_vec()).to_string());
        let (tokens, braces) = match tokens {
            [rest @ .., TokenTree::Group(it)] if it.delimiter() == Delimiter::Brace => {
                (rest, it.stream())
            }
            _ => (tokens, TokenStream::new()),
        };
        match tokens {
            [TokenTree::Ident(name), TokenTree::Punct(equals), value @ ..]
                if equals.as_char() == '=' =>
            {
                Ok(Entry {
                    name: name.to_string().trim_start_matches("r#").into(),
                    value: value.iter().map(ToString::to_string).collect(),
                    braces,
                })
            }
            [TokenTree::Punct(hash), ..] if hash.as_char() == '#' => {
                bail!("`{text}` has a `cfg`: write the entries of the build to check")
            }
            _ => bail!("`{text}` is not of the form `name = value`"),
        }
    };
    tokens.split(ends_entry).filter(|tokens| !tokens.is_empty()).map(entry).collect()
}

fn number(text: &str) -> Option<u32> {
    let text = text.replace('_', "");
    let units = [("KiB", 10), ("MiB", 20), ("GiB", 30), ("usize", 0), ("", 0)];
    let (digits, shift) =
        units.into_iter().find_map(|(unit, shift)| Some((text.strip_suffix(unit)?, shift)))?;
    let value = digits
        .strip_prefix("0x")
        .map_or_else(|| digits.parse(), |hex| u32::from_str_radix(hex, 16));
    value.ok()?.checked_mul(1 << shift)
}

impl Entry {
    fn expected(&self, what: &str) -> Error {
        anyhow!("`{}` takes {what}, not `{}`", printable(&self.name), printable(&self.value))
    }

    fn one_of<T: Copy>(&self, words: &[(&str, T)]) -> Result<T> {
        let names = || Vec::from_iter(words.iter().map(|it| format!("`{}`", it.0))).join(" or ");
        words
            .iter()
            .find(|it| it.0 == self.value)
            .map(|it| it.1)
            .ok_or_else(|| self.expected(&names()))
    }

    fn flag(&self) -> Result<bool> {
        self.one_of(&[("true", true), ("false", false)])
    }

    fn number(&self, most: u32) -> Result<u32> {
        number(&self.value)
            .filter(|&it| it <= most)
            .ok_or_else(|| self.expected(&format!("a number up to {most}")))
    }

    /// The size and the count, if the value is `SIZExCOUNT`.
    fn shape(&self) -> Option<(u32, u32)> {
        let mut cuts = self.value.match_indices('x').filter(|&(at, _)| &self.value[..at] != "0");
        cuts.find_map(|(at, _)| Some((number(&self.value[..at])?, number(&self.value[at + 1..])?)))
    }

    fn class(self, (size, count): (u32, u32)) -> Result<Class> {
        let name = printable(&self.name);
        ensure!(
            (1..=set::MAX_CLASS_BYTES).contains(&size),
            "class `{name}` needs a size from 1 byte to 256 MiB"
        );
        ensure!(
            count <= set::max_count(size),
            "class `{name}` passes the limit of 65535 blocks, or of 256 MiB"
        );
        let reserve = entries(self.braces)?.iter().try_fold(0, |_, entry| match &*entry.name {
            "reserve" => entry.number(count),
            _ => bail!("the braces after class `{name}` take `reserve = COUNT`"),
        })?;
        Ok(Class { name: self.name, size, count, align: 0, reserve })
    }
}

fn debug_options(braces: TokenStream) -> Result<DebugOptions> {
    entries(braces)?.iter().try_fold(DebugOptions::default(), |options, entry| {
        Ok(match &*entry.name {
            "frames" => DebugOptions { frames: Some(entry.number(set::MAX_FRAMES)?), ..options },
            "fill" => DebugOptions { has_no_fill: !entry.flag()?, ..options },
            "stack_table" => DebugOptions {
                stack_table: Some(entry.number(set::MAX_STACK_TABLE_BYTES)?),
                ..options
            },
            _ => bail!("the braces after `debug` take `frames`, `fill` and `stack_table`"),
        })
    })
}

fn accounts(braces: TokenStream) -> Result<Vec<Account>> {
    let tokens = Vec::from_iter(braces);
    let account = |tokens: &[TokenTree]| match tokens {
        [TokenTree::Ident(name)] => {
            Ok(Account { name: name.to_string().trim_start_matches("r#").into(), limit: None })
        }
        _ => {
            let entry = entries(tokens.iter().cloned().collect())?.remove(0);
            Ok(Account { limit: Some(entry.number(set::MAX_SET_BYTES as u32)?), name: entry.name })
        }
    };
    let parts = tokens.split(|it| matches!(it, TokenTree::Punct(it) if it.as_char() == ','));
    let accounts = parts.filter(|it| !it.is_empty()).map(account).collect::<Result<Vec<_>>>()?;
    ensure!(
        (1..=set::MAX_ACCOUNTS).contains(&accounts.len()),
        "`accounts` takes 1 to 31 names, as in `{{ radio, json = 16KiB }}`"
    );
    Ok(accounts)
}

/// What stands between the parentheses of `#[memory_pools(..)]`, or all of the tokens if they are only that.
fn arguments(tokens: TokenStream) -> TokenStream {
    match &Vec::from_iter(tokens.clone())[..] {
        [TokenTree::Punct(_), TokenTree::Group(it), ..]
            if it.stream().to_string().contains("memory_pools") =>
        {
            arguments(it.stream())
        }
        [.., TokenTree::Ident(name), TokenTree::Group(it)] if name == "memory_pools" => it.stream(),
        _ => tokens,
    }
}

impl Declaration {
    fn add(&mut self, entry: Entry) -> Result<()> {
        if let Some(shape) = entry.shape() {
            return entry.class(shape).map(|class| self.classes.push(class));
        }
        let options = &mut self.options;
        match &*entry.name {
            "heap" => self.heap_bytes = Some(entry.number(1 << 30)?),
            "align" => options.align = Some(entry.number(set::MAX_ALIGN)?).filter(|&it| it != 1),
            "max_chunks" => options.max_chunks = entry.number(set::MAX_CHUNKS)?,
            "ecc" => {
                options.ecc = entry.one_of(&[
                    ("true", Ecc::On),
                    ("false", Ecc::Off),
                    ("burst", Ecc::Burst),
                ])?
            }
            "fit" => {
                options.fit = entry.one_of(&[
                    ("tlsf", Fit::Tlsf),
                    ("best", Fit::Best),
                    ("first", Fit::First),
                ])?
            }
            "spill" => options.spill = entry.flag()?,
            "wait" => options.wait = entry.flag()?,
            "wipe" => options.wipe = entry.flag()?,
            "debug" => {
                (options.debug, options.debug_options) =
                    (entry.flag()?, debug_options(entry.braces)?)
            }
            "accounts" => {
                self.accounts = accounts(entry.braces)?;
                options.account_count = self.accounts.len() as u32;
            }
            "context" => options.has_context = true,
            name if OTHER_OPTIONS.contains(&name) => {
                options.has_hooks |= name == "on_event" || name == "reclaim"
            }
            _ => return Err(entry.expected("numbers for its size and its count, as in `64x8`")),
        }
        Ok(())
    }
}

impl FromStr for Declaration {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let tokens = text
            .trim_start_matches('\u{feff}')
            .parse()
            .ok()
            .context("a bracket or a quote is not closed")?;
        let (mut set, mut names) = (Self::default(), Vec::new());
        for entry in entries(arguments(tokens))? {
            let name = (entry.name.clone(), entry.shape().is_some());
            ensure!(!names.contains(&name), "`{}` stands twice", printable(&entry.name));
            names.push(name);
            set.add(entry)?;
            ensure!(set.classes.len() <= set::MAX_CLASSES, "a set has at most 32 classes");
        }
        let Self { classes, heap_bytes, options, .. } = &mut set;
        ensure!(options.align.is_none_or(u32::is_power_of_two), "`align` takes a power of two");
        ensure!(
            !classes.is_empty() || heap_bytes.is_some(),
            "a set needs a class or a heap, as in `small = 8x64, heap = 16KiB`"
        );
        for class in classes.iter_mut() {
            class.size = class.size.next_multiple_of(options.size_step());
            class.align = options.block_align(class.size);
        }
        classes.sort_by_key(|class| class.size);
        Ok(set)
    }
}
