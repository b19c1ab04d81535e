//! The calling thread's id, without the call that a `thread_local!` costs in a library.

use lockcore::foreign::{self, Owner};
use std::cell::Cell;

/// `None` until [`remember`] has run on this thread.
#[inline]
pub fn known() -> Option<Owner> {
    with_cell(Cell::get)
}

pub fn remember() {
    with_cell(|cell| cell.set(Some(foreign::me())));
}

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
std::arch::global_asm!(
    ".pushsection .tbss,\"awT\",@nobits",
    ".balign 8",
    ".globl lockcore_c_me",
    ".hidden lockcore_c_me",
    ".type lockcore_c_me, @object",
    "lockcore_c_me: .zero 8",
    ".popsection",
);

/// Through a TLS descriptor, which the linker makes a constant in a program. Unlike "initial exec"
/// it cannot make `dlopen` fail.
#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
#[inline]
fn with_cell<T>(work: impl FnOnce(&Cell<Option<Owner>>) -> T) -> T {
    let cell: *const Cell<Option<Owner>>;
    // SAFETY: it is the address of this thread's copy of the variable above, and zero is `None`.
    // The call keeps every general register but rax. Some versions of glibc change vector registers.
    unsafe {
        std::arch::asm!(
            "lea rax, [rip + lockcore_c_me@TLSDESC]",
            "call qword ptr [rax + lockcore_c_me@TLSCALL]",
            "add rax, fs:[0]",
            out("rax") cell,
            out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
            out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
            out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
            out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
        );
        work(&*cell)
    }
}

#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
#[inline]
fn with_cell<T>(work: impl FnOnce(&Cell<Option<Owner>>) -> T) -> T {
    thread_local!(static ME: Cell<Option<Owner>> = const { Cell::new(None) });
    ME.with(work)
}
