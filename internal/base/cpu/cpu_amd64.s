#include "textflag.h"

// Go's assembler lacks PREFETCHW. A line that was only read costs a second trip when it is healed.
#define PREFETCHW_AX BYTE $0x0f; BYTE $0x0d; BYTE $0x08

TEXT ·PrefetchLines(SB), NOSPLIT, $0-16
	MOVQ first+0(FP), AX
	MOVQ count+8(FP), CX

next:
	PREFETCHW_AX
	ADDQ $64, AX
	DECQ CX
	JG   next
	RET

TEXT ·CompareAndSwapByte(SB), NOSPLIT, $0-17
	MOVQ     address+0(FP), BX
	MOVB     from+8(FP), AX
	MOVB     to+9(FP), CX
	LOCK
	CMPXCHGB CX, (BX)
	SETEQ    ret+16(FP)
	RET
