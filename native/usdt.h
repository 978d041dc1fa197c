/* USDT probes with one argument: a nop, and an ELF note that tells a tracer where it is. This
 * spares a build the need for SystemTap's header, whose note format (version 3) tracers expect.
 *
 * A program has one _.stapsdt.base. The linker drops every copy but the first, so in a static
 * library the symbol must stay weak and not local. */
#ifndef GCD_USDT_H
#define GCD_USDT_H

#define GCD_PROBE(name, argument)                                                                  \
    __asm__ volatile(                                                                              \
        "1: nop\n"                                                                                 \
        ".pushsection .note.stapsdt, \"\", @note\n"                                                \
        ".p2align 2\n"                                                                             \
        ".long 8, 3f - 2f, 3\n"                                                                    \
        ".string \"stapsdt\"\n"                                                                    \
        "2: .quad 1b, _.stapsdt.base, 0\n" /* no semaphore */                                      \
        ".string \"gcd\", \"" #name "\", \"8@%0\"\n"                                               \
        "3: .p2align 2\n"                                                                          \
        ".popsection\n"                                                                            \
        ".ifndef _.stapsdt.base\n" /* tracers shift a probe by how far this has moved */           \
        ".pushsection .stapsdt.base, \"aG\", @progbits, .stapsdt.base, comdat\n"                   \
        ".weak _.stapsdt.base\n"                                                                   \
        ".hidden _.stapsdt.base\n"                                                                 \
        "_.stapsdt.base: .byte 0\n"                                                                \
        ".popsection\n"                                                                            \
        ".endif"                                                                                   \
        :                                                                                          \
        : "r"((uint64_t)(argument)))

#endif
