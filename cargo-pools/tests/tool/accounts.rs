//! Accounts, from a log's lines to the plan, `check` and the page.

use std::{fmt::Write, sync::Mutex};

use cargo_pools::plan::Kind as PlanKind;
use pool_runtime::AllocError;

use crate::{record::*, support::*};

static LOG: Mutex<String> = Mutex::new(String::new());

#[pool_runtime::memory_pools(
    small = 32x8, heap = 8KiB, accounts = { radio, json = 1KiB }, record = crate::accounts::log
)]
mod config {}

fn log(record: pool_runtime::Record) {
    writeln!(LOG.lock().unwrap(), "{record}").unwrap();
}

#[test]
fn a_real_run_keeps_its_accounts_in_the_plan_and_on_the_page() {
    use config::{Account, PoolBox};
    let frames = Account::Radio.scope(|| [(); 3].map(|()| PoolBox::new([0u8; 20]).unwrap()));
    let (document, refused) = Account::Json
        .scope(|| (PoolBox::<[u8]>::zeroed_slice(600), PoolBox::<[u8]>::zeroed_slice(600)));
    assert_eq!((document.is_ok(), refused.err()), (true, Some(AllocError::OverLimit)));
    drop((frames, document));

    let log = LOG.lock().unwrap().clone();
    let load = read(&log).unwrap();
    let uses = load.account_uses.iter().map(|(&number, it)| (number, it.calls, it.over_limit));
    assert_eq!(Vec::from_iter(uses), [(1, 3, 0), (2, 1, 1)]);
    let planned = attempt(&plans(&log, EXACT), PlanKind::Classes).unwrap().set.to_string();
    assert_has(&planned, "accounts = { radio, json = 1KiB }");

    let path = scratch("accounts.html");
    assert_eq!(cargo_pools(&["report", "-", "-o", path.to_str().unwrap()], &log).code, 0);
    assert_has(&std::fs::read_to_string(path).unwrap(), "json</td><td>1,024 B</td>");
}

/// A set with a `context` whose one account, with a limit of 512 bytes, takes 400.
fn capped() -> Log {
    let flags = HEAP_ONLY.flags.with(Flags::CONTEXT, true).with_accounts(1);
    let mut log = Log::of(DeclaredSet { flags, ..HEAP_ONLY }, &[]);
    log.line(0, Kind::Account { name: "json", limit: 512 });
    let request = Asked { account: 1, ..request(400, 4, Source::ANYWHERE) };
    log.call(Kind::Alloc { address: 0x2000_0000, request });
    log
}

#[test]
fn check_holds_an_account_to_the_limit_that_it_is_given() {
    let log = capped().text;
    for (limit, headroom, error) in [
        (512, "0", ""),
        (256, "0", "so its limit of 256 B is too low"),
        (512, "50", "so its limit of 512 B lacks the headroom"),
    ] {
        let attribute = format!("heap = 8KiB, accounts = {{ json = {limit} }}");
        let ran =
            cargo_pools(&["check", "-", "--attribute", &attribute, "--headroom", headroom], &log);
        assert_eq!(ran.code, i32::from(!error.is_empty()), "{}", ran.err);
        assert_has(&ran.err, error);
    }
}

#[test]
fn a_plan_serves_nothing_that_a_limit_refused() {
    let mut log = capped();
    log.call(Kind::OverLimit(Asked { account: 1, ..request(400, 4, Source::ANYWHERE) }));
    let load = read(log.text).unwrap();
    assert_eq!(load.peak_bytes, 400);
    assert_has(
        &load.warnings.concat(),
        "the limits of accounts refused 1 request, which no plan serves: `json`",
    );
}
