//! A kernel on `bootloader` 0.9 that reports its memory, takes a breakpoint, a page fault and
//! timer interrupts, and ends with a double fault on a stack of its own.

#![no_std]
#![no_main]
#![feature(abi_x86_interrupt)]
#![allow(static_mut_refs)]

use bootloader::{BootInfo, bootinfo::MemoryRegionType, entry_point};
use core::fmt::Write;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use pic8259::ChainedPics;
use uart_16550::SerialPort;
use x86_64::VirtAddr;
use x86_64::instructions::{hlt, interrupts, port::Port, tables::load_tss};
use x86_64::registers::control::Cr2;
use x86_64::registers::segmentation::{CS, Segment};
use x86_64::structures::gdt::{Descriptor, GlobalDescriptorTable};
use x86_64::structures::idt::{InterruptDescriptorTable, InterruptStackFrame, PageFaultErrorCode};
use x86_64::structures::tss::TaskStateSegment;

const COM1: u16 = 0x3f8;
const TIMER: u8 = 32;
const UNMAPPED: u64 = 0xdead_0000_0000 >> 4;

static mut GDT: GlobalDescriptorTable = GlobalDescriptorTable::new();
static mut IDT: InterruptDescriptorTable = InterruptDescriptorTable::new();
static mut TSS: TaskStateSegment = TaskStateSegment::new();
static mut PICS: ChainedPics = unsafe { ChainedPics::new(TIMER, TIMER + 8) };
static mut SPARE_STACK: [u128; 1024] = [0; 1024];
static TICKS: AtomicU64 = AtomicU64::new(0);

macro_rules! say {
    ($($argument:tt)*) => { writeln!(unsafe { SerialPort::new(COM1) }, $($argument)*).unwrap() };
}

entry_point!(main);

fn main(boot: &'static BootInfo) -> ! {
    unsafe { SerialPort::new(COM1) }.init();
    for region in boot.memory_map.iter() {
        if region.region_type == MemoryRegionType::Usable {
            say!("usable {:?}", region.range);
        }
    }
    load_tables();
    interrupts::int3();

    // The timer runs as the BIOS left it.
    unsafe { PICS.initialize() };
    say!("masks {:x?}", unsafe { PICS.read_masks() });
    interrupts::enable();
    while TICKS.load(Relaxed) < 3 {
        hlt();
    }
    interrupts::disable();
    say!("three ticks");

    unsafe { (UNMAPPED as *mut u8).write_volatile(1) };
    panic!("the write did not fault");
}

fn load_tables() {
    unsafe {
        TSS.interrupt_stack_table[0] = VirtAddr::from_ptr(SPARE_STACK.as_ptr_range().end);
        let code = GDT.append(Descriptor::kernel_code_segment());
        let task = GDT.append(Descriptor::tss_segment(&TSS));
        GDT.load();
        CS::set_reg(code);
        load_tss(task);
        IDT.breakpoint.set_handler_fn(on_breakpoint);
        IDT.page_fault.set_handler_fn(on_page_fault);
        IDT.double_fault.set_handler_fn(on_double_fault).set_stack_index(0);
        IDT[TIMER].set_handler_fn(on_timer);
        IDT.load();
    }
}

extern "x86-interrupt" fn on_breakpoint(frame: InterruptStackFrame) {
    say!("breakpoint before {:?}", frame.instruction_pointer);
}

extern "x86-interrupt" fn on_timer(_: InterruptStackFrame) {
    TICKS.fetch_add(1, Relaxed);
    unsafe { PICS.notify_end_of_interrupt(TIMER) };
}

extern "x86-interrupt" fn on_page_fault(frame: InterruptStackFrame, code: PageFaultErrorCode) {
    say!("page fault at {:?}: {:?}, {:?}", frame.instruction_pointer, Cr2::read(), code);
    overflow_the_stack();
}

#[allow(unconditional_recursion)]
fn overflow_the_stack() {
    overflow_the_stack();
    core::hint::black_box(());
}

extern "x86-interrupt" fn on_double_fault(_: InterruptStackFrame, code: u64) -> ! {
    say!("double fault {code} with CR2 = {:?}", Cr2::read());
    exit(0x10)
}

fn exit(value: u32) -> ! {
    loop {
        unsafe { Port::new(0xf4).write(value) };
    }
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    say!("{info}");
    exit(0x11)
}
