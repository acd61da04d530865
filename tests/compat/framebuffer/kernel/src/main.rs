//! A kernel on `bootloader` 0.11 that describes its framebuffer, draws on it and halts. It leaves
//! the top of the screen as the boot loader's own log left it.

#![no_std]
#![no_main]

use bootloader_api::{BootInfo, entry_point};
use core::fmt::Write;
use uart_16550::SerialPort;

entry_point!(main);

fn main(boot: &'static mut BootInfo) -> ! {
    let mut serial = unsafe { SerialPort::new(0x3f8) };
    serial.init();
    let framebuffer = boot.framebuffer.as_mut().unwrap();
    let info = framebuffer.info();
    writeln!(serial, "kernel: {info:?}, RSDP: {}", boot.rsdp_addr.as_ref().is_some()).unwrap();

    let pixels = framebuffer.buffer_mut().chunks_exact_mut(info.bytes_per_pixel);
    for (i, pixel) in pixels.enumerate().skip(64 * info.stride) {
        let (x, y) = (i % info.stride, i / info.stride);
        let rings = (x.abs_diff(info.width / 2).pow(2) + y.abs_diff(info.height / 2).pow(2)) / 64;
        pixel[..3].copy_from_slice(&[rings as u8, (x ^ y) as u8, (255 * x / info.width) as u8]);
    }
    writeln!(serial, "kernel: drawn").unwrap();
    halt()
}

fn halt() -> ! {
    loop {
        unsafe { core::arch::asm!("cli; hlt") };
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    halt()
}
