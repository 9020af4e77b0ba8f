fn main() {
    let _ = pool_runtime::static_memory!(1024, section = ".dma");
}
