#include "textflag.h"

TEXT ·CompareAndSwapByte(SB), NOSPLIT, $0-17
	MOVQ     address+0(FP), BX
	MOVB     from+8(FP), AX
	MOVB     to+9(FP), CX
	LOCK
	CMPXCHGB CX, (BX)
	SETEQ    ret+16(FP)
	RET
