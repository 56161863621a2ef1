// Each function holds memory through another part of Rust's library.
use std::collections::HashMap;

struct Sheet(Vec<u8>);

impl Default for Sheet {
    #[inline(never)]
    fn default() -> Self {
        Sheet(vec![0; 8 << 20])
    }
}

#[inline(never)]
fn fill_list() -> Vec<u64> {
    let mut list = Vec::new();
    for item in 0..500_000 {
        list.push(item);
    }
    list
}

#[inline(never)]
fn fill_text() -> String {
    "x".repeat(3 << 20).to_string()
}

#[inline(never)]
fn fill_map() -> HashMap<u64, u64> {
    (0..50_000).map(|key| (key, key)).collect()
}

fn main() {
    let held = (Sheet::default().0, fill_list(), fill_text(), fill_map());
    // A volatile read keeps the blocks from being optimised away. Rust 1.63 has no black_box.
    std::mem::forget(unsafe { std::ptr::read_volatile(&held) });
    std::mem::forget(held);
}
