#include "go_asm.h"
#include "textflag.h"

// Registers that all the loops share. AX, DX and DI are scratch.
#define KERNEL      R15
#define SHIFT       R14
#define DST_INDICES R13
#define CURSORS     R12
#define KEY         R8
#define ROW         R9
#define COUNT       R10
#define SIZE        CX
#define FROM        SI

#define BIN     R13 // in place of DST_INDICES, with bins
#define BIN_END R10 // in place of COUNT: the cell after the bin's last

#define READ_AHEAD 2048

// ENDS copies SIZE bytes, from n to 2n of them, as the first n and the last n.
#define ENDS(mov, n, a, b) \
	mov (FROM), a           \
	mov -n(FROM)(SIZE*1), b \
	mov a, (DI)             \
	mov b, -n(DI)(SIZE*1)

// move copies SIZE bytes from FROM to DI. It touches no byte
// outside either range, and changes AX and DX.
TEXT move<>(SB), NOSPLIT|NOFRAME, $0-0
	CMPQ SIZE, $64
	JA   long
	CMPQ SIZE, $8
	JA   over8
	JB   under8
	MOVQ (FROM), AX
	MOVQ AX, (DI)
	RET

over8:
	CMPQ SIZE, $32
	JB   under32
	ENDS(VMOVDQU, 32, Y0, Y1)
	RET

under32:
	CMPQ SIZE, $16
	JB   under16
	ENDS(VMOVDQU, 16, X0, X1)
	RET

under16:
	ENDS(MOVQ, 8, AX, DX)
	RET

under8:
	CMPQ SIZE, $4
	JB   under4
	ENDS(MOVL, 4, AX, DX)
	RET

under4:
	CMPQ SIZE, $1
	JB   none
	JEQ  one
	ENDS(MOVW, 2, AX, DX)
	RET

one:
	MOVB (FROM), AX
	MOVB AX, (DI)

none:
	RET

long:
	XORL AX, AX
	LEAQ -64(SIZE), DX

line:
	PREFETCHT0 READ_AHEAD(FROM)(AX*1)
	VMOVDQU (FROM)(AX*1), Y0
	VMOVDQU 32(FROM)(AX*1), Y1
	VMOVDQU Y0, (DI)(AX*1)
	VMOVDQU Y1, 32(DI)(AX*1)
	ADDQ    $64, AX
	CMPQ    AX, DX
	JB      line
	VMOVDQU (FROM)(DX*1), Y0
	VMOVDQU 32(FROM)(DX*1), Y1
	VMOVDQU Y0, (DI)(DX*1)
	VMOVDQU Y1, 32(DI)(DX*1)
	RET

// stream is move with non-temporal stores for the whole cache lines, which
// spares reading them first. It also changes DI.
TEXT stream<>(SB), NOSPLIT, $24-0
	MOVQ    SIZE, size-8(SP)
	MOVQ    FROM, from-16(SP)
	MOVQ    SIZE, AX
	MOVQ    DI, SIZE
	NEGQ    SIZE
	ANDQ    $63, SIZE
	JEQ     lines
	PREFETCHT0 (DI)
	CMPQ    SIZE, AX
	CMOVQHI AX, SIZE
	CALL    move<>(SB)
	MOVQ    size-8(SP), AX
	SUBQ    SIZE, AX
	ADDQ    SIZE, FROM
	ADDQ    SIZE, DI
	JMP     lines

line:
	PREFETCHT0 READ_AHEAD(FROM)
	VMOVDQU    (FROM), Y0
	VMOVDQU    32(FROM), Y1
	VMOVNTDQ   Y0, (DI)
	VMOVNTDQ   Y1, 32(DI)
	ADDQ       $64, FROM
	ADDQ       $64, DI
	SUBQ       $64, AX

lines:
	CMPQ  AX, $64
	JAE   line
	MOVQ  AX, SIZE
	TESTQ SIZE, SIZE
	JEQ   done
	PREFETCHT0 (DI)
	CALL  move<>(SB)

done:
	MOVQ size-8(SP), SIZE
	MOVQ from-16(SP), FROM
	RET

#define STREAM_LINE(offset) \
	VMOVDQU  offset(BIN), Y0      \
	VMOVDQU  (offset+32)(BIN), Y1 \
	VMOVNTDQ Y0, (DI)             \
	VMOVNTDQ Y1, 32(DI)           \
	ADDQ     $64, DI

// flush writes a full BIN of 32 cells past the cache. It changes BIN_END.
TEXT flush<>(SB), NOSPLIT|NOFRAME, $0-0
	SUBQ $const_binCells, BIN_END
	MOVQ (Kernel_Dst+Cells_Indices)(KERNEL), DI
	LEAQ (DI)(BIN_END*4), DI
	STREAM_LINE(0)
	STREAM_LINE(64)
	MOVQ Kernel_Keys(KERNEL), DI
	LEAQ (DI)(BIN_END*2), DI
	STREAM_LINE(const_binKeys)

	IMULQ  SIZE, BIN_END
	ADDQ   (Kernel_Dst+Cells_Values)(KERNEL), BIN_END
	IMUL3Q $const_binCells, SIZE, DX
	XORL   AX, AX

values:
	VMOVDQU  const_binValues(BIN)(AX*1), Y0
	VMOVNTDQ Y0, (BIN_END)(AX*1)
	ADDQ     $32, AX
	CMPQ     AX, DX
	JB       values
	RET

// relay moves a long cell's values to the slot at AX, whose next byte in Out is at
// DI. Their whole cache lines go straight to the Relay, after all that precedes
// them in Out. It changes KEY, COUNT and DI.
TEXT relay<>(SB), NOSPLIT|NOFRAME, $0-0
	VMOVDQU (FROM), Y0
	VMOVDQU 32(FROM), Y1
	VMOVDQU Y0, (DI)
	VMOVDQU Y1, 32(DI)
	VMOVDQU -64(FROM)(SIZE*1), Y0
	VMOVDQU -32(FROM)(SIZE*1), Y1
	VMOVDQU Y0, -64(DI)(SIZE*1)
	VMOVDQU Y1, -32(DI)(SIZE*1)

	// From here DI and DX are offsets in both Out and Relay.
	MOVQ Kernel_Out(KERNEL), KEY
	MOVQ Kernel_Relay(KERNEL), COUNT
	SUBQ KEY, DI
	LEAQ (DI)(SIZE*1), DX
	ANDQ $-64, DX
	VMOVQ Slot_relayed(AX), X2
	MOVQ DX, Slot_relayed(AX)
	VMOVQ X2, AX
	JMP  more_packed

packed:
	VMOVDQU  (KEY)(AX*1), Y0
	VMOVDQU  32(KEY)(AX*1), Y1
	VMOVNTDQ Y0, (COUNT)(AX*1)
	VMOVNTDQ Y1, 32(COUNT)(AX*1)
	ADDQ     $64, AX

more_packed:
	CMPQ AX, DI
	JB   packed
	MOVQ FROM, KEY
	SUBQ DI, KEY

line:
	PREFETCHT0 READ_AHEAD(KEY)(AX*1)
	VMOVDQU    (KEY)(AX*1), Y0
	VMOVDQU    32(KEY)(AX*1), Y1
	VMOVNTDQ   Y0, (COUNT)(AX*1)
	VMOVNTDQ   Y1, 32(COUNT)(AX*1)
	ADDQ       $64, AX
	CMPQ       AX, DX
	JB         line
	RET

// The loops are assembled once for each way to MOVE a cell's values. COUNTED
// is defined where cells differ in size, and LARGE where they may be long.

#define STAGE STAGE_SMALL

#define PACK    ·pack4
#define UNPACK  ·unpack4
#define SCATTER ·scatter4
#define MOVE    ENDS(MOVL, 4, AX, DX)
#include "loops_amd64.h"

#define PACK    ·pack8
#define UNPACK  ·unpack8
#define SCATTER ·scatter8
#define MOVE    MOVQ (FROM), AX; MOVQ AX, (DI)
#include "loops_amd64.h"

#define PACK    ·pack16
#define UNPACK  ·unpack16
#define SCATTER ·scatter16
#define MOVE    ENDS(MOVQ, 8, AX, DX)
#include "loops_amd64.h"

#define PACK    ·pack32
#define UNPACK  ·unpack32
#define SCATTER ·scatter32
#define MOVE    ENDS(VMOVDQU, 16, X0, X1)
#include "loops_amd64.h"

#define PACK    ·pack64
#define UNPACK  ·unpack64
#define SCATTER ·scatter64
#define MOVE    ENDS(VMOVDQU, 32, Y0, Y1)
#include "loops_amd64.h"

#undef STAGE
#define STAGE STAGE_ANY
#define LARGE

#define PACK    ·packFixed
#define UNPACK  ·unpackFixed
#define SCATTER ·scatterFixed
#define MOVE    CALL move<>(SB)
#include "loops_amd64.h"

#define COUNTED
#define PACK    ·packCounted
#define UNPACK  ·unpackCounted
#define SCATTER ·scatterCounted
#define MOVE    CALL move<>(SB)
#include "loops_amd64.h"

// A mask is cheaper than branches on the size that cannot be predicted.
#define PACK    ·packMasked
#define UNPACK  ·unpackMasked
#define SCATTER ·scatterMasked
#define MOVE    \
	CMPQ       SIZE, $64     \
	JBE        3(PC)         \
	CALL       move<>(SB)    \
	JMP        6(PC)         \
	MOVQ       $-1, AX       \
	BZHIQ      SIZE, AX, AX  \
	KMOVQ      AX, K1        \
	VMOVDQU8.Z (FROM), K1, Z0 \
	VMOVDQU8   Z0, K1, (DI)
#include "loops_amd64.h"
