//! Compares the built-in cubic and bbr with those of the kernel.

fn main() {}
