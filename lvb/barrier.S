/* void *gcd_load(gcd_thread *t, gcd_slot *slot)
 *
 * The loaded value barrier for callers that cannot inline it. A thread's first word is the mask of
 * the colours that are bad for it; null has no colour. */

	.text
	.globl	gcd_load
	.type	gcd_load, @function
	.p2align 4
gcd_load:
	.cfi_startproc
	movq	(%rsi), %rax
	testq	%rax, (%rdi)
	jnz	1f
	ret
1:	movq	%rax, %rdx
	jmp	gcd_load_slow@PLT
	.cfi_endproc
	.size	gcd_load, . - gcd_load

	.section .note.GNU-stack, "", @progbits
