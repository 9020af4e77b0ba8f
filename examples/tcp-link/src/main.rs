//! `cargo run -p tcp-link`. `firmware/examples/network` runs the same on a board.

fn main() {
    print!("{}", tcp_link::compare());
}

#[test]
fn only_the_reserve_gets_the_stream_through() {
    let runs = tcp_link::compare();
    assert_eq!((runs.with_reserve.received, runs.with_reserve.wrong), (1 << 20, 0));
    assert!(runs.with_reserve.reports > 0 && runs.without.received < 1 << 17);
    assert_eq!(
        runs.to_string(),
        include_str!("../../../firmware/examples/network/src/bin/tcp.txt")
    );
}
