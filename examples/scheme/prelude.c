/* Builds the two parts of the prelude into the program. Their names follow from this file's, so
 * that the assembler finds them from any folder. */
__asm__(".pushsection .rodata\n"
        ".globl prelude\n"
        "prelude:\n"
        ".incbin \"" __FILE__ ".syntax.scm\"\n"
        ".incbin \"" __FILE__ ".library.scm\"\n"
        ".byte 0\n"
        ".popsection");
