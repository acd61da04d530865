/**
 * From the boot loader to TypeScript. The compiler puts this at the start of every kernel.
 *
 * A Multiboot loader leaves the processor in 32-bit protected mode with paging off, its own magic
 * number in EAX and the address of its boot information in EBX. We check that the processor has
 * long mode, map the first 4 GiB to themselves, switch, and run the top level of each module.
 */

import { assembly } from "../../runtime/intrinsics.ts";

/** The selector of the 64-bit code segment, in the boot GDT and in any that replaces it. */
export const CODE_SELECTOR = 0x08;

const STACK_SIZE = 512 * 1024;

const MULTIBOOT1_MAGIC = 0x1badb002;
/** Page-aligned modules, a memory map, and the address fields, without which QEMU refuses ELF64. */
const MULTIBOOT1_FLAGS = 1 << 0 | 1 << 1 | 1 << 16;
const MULTIBOOT2_MAGIC = 0xe85250d6;
const MULTIBOOT2_LENGTH = 24;

const EFLAGS_ID = 1 << 21;
const CPUID_LONG_MODE_AND_NX = 1 << 29 | 1 << 20;
const CR0_PG_AND_WP = 0x8001_0000;
const CR4_PAE = 1 << 5;
const EFER = 0xc000_0080;
const EFER_LME_AND_NXE = 1 << 8 | 1 << 11;
const PRESENT_AND_WRITABLE = 0b11;
const HUGE = 1 << 7;

assembly(`
  .code32
  .long ${MULTIBOOT1_MAGIC}, ${MULTIBOOT1_FLAGS}, -${MULTIBOOT1_MAGIC + MULTIBOOT1_FLAGS}
  .long __text_start, __text_start, __data_end, __bss_end, _start

  .align 8
  .long ${MULTIBOOT2_MAGIC}, 0, ${MULTIBOOT2_LENGTH}, -${MULTIBOOT2_MAGIC + MULTIBOOT2_LENGTH}
  .long 0, 8                          ; the end tag

_start:
  mov esp, stack_top
  cld
  mov [multiboot_magic], eax
  mov [multiboot_information], ebx

  pushfd                              ; CPUID exists if the ID flag can be changed
  xor dword [esp], ${EFLAGS_ID}
  mov ecx, [esp]
  popfd
  pushfd
  pop eax
  cmp eax, ecx
  jne .unsupported
  mov eax, 0x80000000                 ; the highest extended leaf
  cpuid
  cmp eax, 0x80000001
  jb .unsupported
  mov eax, 0x80000001
  cpuid
  not edx
  test edx, ${CPUID_LONG_MODE_AND_NX}
  jnz .unsupported

  mov dword [boot_pml4], boot_pdpt + ${PRESENT_AND_WRITABLE}
  mov edi, boot_pdpt                  ; four directories
  mov eax, boot_directories + ${PRESENT_AND_WRITABLE}
  mov ecx, 4
  mov edx, 0x1000
  call .fill
  mov edi, boot_directories           ; of 2 MiB pages
  mov eax, ${PRESENT_AND_WRITABLE | HUGE}
  mov ecx, 2048
  mov edx, 0x200000
  call .fill

  mov eax, stack_guard                ; 4 KiB pages around the stack's guard, which stays unmapped
  shr eax, 21
  mov dword [boot_directories + eax*8], boot_table + ${PRESENT_AND_WRITABLE}
  shl eax, 21
  or eax, ${PRESENT_AND_WRITABLE}
  mov edi, boot_table
  mov ecx, 512
  mov edx, 0x1000
  call .fill
  mov eax, stack_guard
  shr eax, 12
  and eax, 511
  mov dword [boot_table + eax*8], 0

  mov eax, boot_pml4
  mov cr3, eax
  mov eax, cr4
  or eax, ${CR4_PAE}
  mov cr4, eax
  mov ecx, ${EFER}
  rdmsr
  or eax, ${EFER_LME_AND_NXE}
  wrmsr
  mov eax, cr0
  or eax, ${CR0_PG_AND_WP}
  mov cr0, eax
  lgdt [boot_gdt_pointer]
  push ${CODE_SELECTOR}               ; a far return loads CS, and with it 64-bit mode
  push long_mode_start
  retf

.fill:                                ; ECX entries at EDI, from EAX up in steps of EDX
  mov [edi], eax
  add edi, 8
  add eax, edx
  dec ecx
  jnz .fill
  ret

.unsupported:                         ; says so on the screen and on the serial port
  mov esi, unsupported_message
  mov edi, 0xb8000
  mov edx, 0x3f8
  mov eax, 0x4f00
.next_letter:
  lodsb
  out dx, al
  stosw
  cmp byte [esi], 0
  jne .next_letter
.stop:
  hlt
  jmp .stop

  .code64
long_mode_start:
  xor eax, eax                        ; long mode needs no data segments
  mov ss, ax
  mov ds, ax
  mov es, ax
  mov fs, ax
  mov gs, ax
  mov rsp, stack_top
  xor ebp, ebp
  call run_modules
.idle:
  hlt
  jmp .idle

  .section .rodata
boot_gdt:                             ; marked as accessed, so the processor need not write to it
  .quad 0, 0x00af9b000000ffff
boot_gdt_pointer:
  .word 15
  .quad boot_gdt
unsupported_message:
  .asciz "This kernel needs a 64-bit processor with NX."

  .section .data
multiboot_magic:
  .long 0
multiboot_information:
  .long 0

  .section .bss
  .align 4096
stack_guard:
  .zero 4096
stack_bottom:
  .zero ${STACK_SIZE}
stack_top:
boot_pml4:
  .zero 4096
boot_pdpt:
  .zero 4096
boot_directories:
  .zero 16384
boot_table:
  .zero 4096
`);
