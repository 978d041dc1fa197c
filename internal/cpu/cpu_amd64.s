#include "textflag.h"

TEXT ·Prefetch(SB), NOSPLIT, $0-16
	MOVQ       a+0(FP), AX
	MOVQ       b+8(FP), BX
	BYTE $0x0f; BYTE $0x0d; BYTE $0x08 // PREFETCHW (AX)
	PREFETCHT0 (BX)
	RET

TEXT ·CompareAndSwapByte(SB), NOSPLIT, $0-17
	MOVQ     address+0(FP), BX
	MOVB     from+8(FP), AX
	MOVB     to+9(FP), CX
	LOCK
	CMPXCHGB CX, (BX)
	SETEQ    ret+16(FP)
	RET
