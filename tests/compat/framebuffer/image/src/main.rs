//! Usage: image KERNEL OUT. Makes the BIOS disk image of a kernel.

use std::path::PathBuf;

fn main() {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    bootloader::BiosBoot::new(&paths[0]).create_disk_image(&paths[1]).unwrap();
}
