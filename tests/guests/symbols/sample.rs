//! Generics, traits, closures and enums, for comparing names, lines and values with other tools.
#![no_std]
#![no_main]

use core::hint::black_box;

pub enum Shape {
    Dot,
    Line { length: u16 },
}

pub struct Config {
    pub name: &'static str,
    pub shapes: [Shape; 2],
    pub parent: Option<&'static u32>,
    pub limit: Option<i64>,
}

pub static CONFIG: Config = Config {
    name: "größe",
    shapes: [Shape::Dot, Shape::Line { length: 300 }],
    parent: None,
    limit: Some(-5),
};

trait Weigh {
    fn weigh(&self) -> u64;
}

impl<const N: usize> Weigh for [Shape; N] {
    #[inline(never)]
    fn weigh(&self) -> u64 {
        let lengths = self.iter().filter_map(|shape| match shape {
            Shape::Line { length } => Some(u64::from(*length)),
            Shape::Dot => None,
        });
        lengths.enumerate().map(|(i, length)| length << (i & 7)).fold(0, u64::wrapping_add)
    }
}

#[inline(never)]
fn größe(item: &dyn Weigh, then: fn(u64) -> (u64, bool)) -> u64 {
    then(item.weigh()).0
}

#[no_mangle]
pub extern "C" fn _start() -> ! {
    loop {
        black_box(größe(black_box(&black_box(&CONFIG).shapes), |sum| (sum, true)));
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

#[no_mangle]
extern "C" fn rust_eh_personality() {}
