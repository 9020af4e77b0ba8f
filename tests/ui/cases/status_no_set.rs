fn main() {
    let _ = pool_runtime::pool_status!();
}
