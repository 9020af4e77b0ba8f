//! A request that times out is never removed. `cargo pools symbolize` names the line that made it.

#[pool_runtime::memory_pools(heap = 1MiB, debug = true)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

fn main() {
    let mut unanswered = Vec::with_capacity(100);
    println!("sending 100 requests");
    let mark = config::Pools::mark();
    for id in 0..100 {
        unanswered.push(id.to_string());
        let has_timed_out = id % 10 == 0;
        if !has_timed_out {
            unanswered.pop();
        }
    }
    println!("{}", config::Pools::live_since(mark));
}
