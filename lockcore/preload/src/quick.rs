//! The commonest case of a mutex: it is free, and the thread of its latest acquisition comes back
//! from the same site for a hold that is not timed. That only raises two counters.
//!
//! It is assembly because it runs beside so little: the compiler's code had half as many
//! instructions again. Any other case jumps to [`mutex`] with nothing changed.

use crate::table::{self, MUTEXES};
use crate::{mutex, real};
use lockcore::foreign::{ENTRY_OFFSETS, ONE_ACQUISITION, Site, Watched};

/// The lock is in `rdi`. Between `$before` and `$after`, `rcx` gets its slot and `rdx` the thread's
/// id; if the lock is not at its first place, it jumps to the label `2`.
macro_rules! with_slot {
    ($($before:literal)*; $($after:literal)*; $($operands:tt)*) => {
        std::arch::naked_asm!(
            // So that it takes the fewest cache lines.
            ".balign 64",
            ".cfi_startproc",
            $($before,)*
            "mov rcx, rdi",
            "shr rcx, {block_bits}",
            "imul ecx, ecx, {scatter}",
            "lea ecx, [rcx + {stretch} * rdi]",
            "and ecx, {mask}",
            "add rcx, [rip + {start}]",
            "prefetchw [rcx]",
            "cmp [rcx], rdi",
            "jne 2f",
            "mov rdx, [rip + lockcore_thread@GOTTPOFF]",
            "mov rdx, fs:[rdx]",
            $($after,)*
            ".cfi_endproc",
            block_bits = const table::BLOCK_BITS,
            scatter = const table::SCATTER,
            stretch = const table::STRETCH,
            mask = const table::Mutexes::MASK,
            start = sym START,
            owner = const table::WATCHED_OFFSET + Watched::OWNER_OFFSET,
            latest = const table::WATCHED_OFFSET + Watched::LATEST_OFFSET,
            quick = const Watched::QUICK,
            $($operands)*
        )
    };
}

static START: &table::Mutexes = &MUTEXES;

/// Exports `$name`, which leaves a mutex that is not simple, or not free, to `$otherwise`.
macro_rules! taking {
    ($($name:ident => $otherwise:path;)*) => {$(
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name() {
            with_slot!(
                "cmp qword ptr [rdi + {mark}], {simple}"
                "jne 2f";
                // The slot came before the try, so that their cache misses overlap.
                "push rdi; .cfi_adjust_cfa_offset 8"
                "push rcx; .cfi_adjust_cfa_offset 8"
                "push rdx; .cfi_adjust_cfa_offset 8"
                "call [rip + {real}]"
                "pop rdx; .cfi_adjust_cfa_offset -8"
                "pop rcx; .cfi_adjust_cfa_offset -8"
                "pop rdi; .cfi_adjust_cfa_offset -8"
                "test eax, eax"
                "jnz 2f"
                "mov rsi, [rsp]"
                // The stamp is the id plus the site. An id of zero matches none.
                "mov r8, [rcx + {latest}]"
                "lea r9, [rdx + 8 * rsi + {site_tag}]"
                "cmp [r8 + {stamp}], r9"
                "jne 3f"
                "mov r9, {one}"
                "add r9, [r8 + {acquired}]"
                "jc 3f"
                "mov [r8 + {acquired}], r9"
                "or edx, {quick}"
                "mov [rcx + {owner}], edx"
                "ret"
                "3: jmp {taken}"
                "2: mov rsi, [rsp]"
                "jmp {otherwise}";
                mark = const mutex::MARK_OFFSET,
                simple = const mutex::SIMPLE,
                site_tag = const Site::CODE_TAG,
                stamp = const ENTRY_OFFSETS[0],
                acquired = const ENTRY_OFFSETS[1],
                one = const ONE_ACQUISITION,
                real = sym real::mutex_trylock::FOUND,
                otherwise = sym $otherwise,
                taken = sym mutex::taken,
            )
        }
    )*};
}

taking! {
    pthread_mutex_lock => mutex::lock;
    pthread_mutex_trylock => mutex::trylock;
}

/// It starts as `Watched::release_quickly` does.
#[unsafe(naked)]
#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_mutex_unlock() {
    with_slot!(
        ;
        "or edx, {quick}"
        "cmp [rcx + {owner}], edx"
        "jne 2f"
        "mov rdx, [rcx + {latest}]"
        "mov dword ptr [rcx + {owner}], 0"
        "inc qword ptr [rdx + {released}]"
        "jmp [rip + {real}]"
        "2: jmp {otherwise}";
        released = const ENTRY_OFFSETS[2],
        real = sym real::mutex_unlock::FOUND,
        otherwise = sym mutex::unlock,
    )
}
