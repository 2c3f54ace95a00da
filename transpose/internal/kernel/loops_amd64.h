// The three loops that move cells. loops_amd64.s includes this file once for each
// class of cells, and the fields of type loops say what the functions do.

// MEASURE loads a cell's COUNT and SIZE. ADVANCE moves the cursor at AX past the
// cell, leaving the cell's number in DX and the offset of its values in DI.
#ifdef COUNTED
#define MEASURE(count) \
	MOVL  count, COUNT                   \
	MOVQ  Kernel_ValueSize(KERNEL), SIZE \
	IMULQ COUNT, SIZE
#define ADVANCE \
	MOVQ (Kernel_Dst+Cells_Counts)(KERNEL), DI \
	MOVQ Cursor_Cell(CURSORS)(AX*8), DX        \
	MOVL COUNT, (DI)(DX*4)                     \
	PREFETCHT0 64(DI)(DX*4)                    \
	MOVQ Cursor_Byte(CURSORS)(AX*8), DI        \
	LEAQ 1(DX), COUNT                          \
	MOVQ COUNT, Cursor_Cell(CURSORS)(AX*8)     \
	LEAQ (DI)(SIZE*1), COUNT                   \
	MOVQ COUNT, Cursor_Byte(CURSORS)(AX*8)
#define HEADER 12
#else
#define MEASURE(count)
#define ADVANCE \
	MOVQ  Cursor_Cell(CURSORS)(AX*8), DX \
	LEAQ  1(DX), DI                      \
	MOVQ  DI, Cursor_Cell(CURSORS)(AX*8) \
	MOVQ  DX, DI                         \
	IMULQ SIZE, DI
#define HEADER 8
#endif

// APPEND writes all of a cell but its values at cursor number AX, and leaves the
// place for those in DI.
#define APPEND \
	ADDQ AX, AX                   \
	ADVANCE                       \
	MOVL ROW, (DST_INDICES)(DX*4) \
	ADDQ (Kernel_Dst+Cells_Values)(KERNEL), DI

// STAGE appends a cell to bucket number AX. Hundreds of buckets are more streams
// than the processor follows, hence the prefetches.
#define WRITE_KEY \
	MOVQ       Kernel_Keys(KERNEL), AX \
	MOVW       KEY, (AX)(DX*2)         \
	PREFETCHT0 64(AX)(DX*2)
#define STAGE_ANY \
	APPEND                                     \
	PREFETCHT0 64(DST_INDICES)(DX*4)           \
	TESTQ      SHIFT, SHIFT                    \
	JEQ        keyed                           \
	WRITE_KEY                                  \
keyed:                                         \
	CMPB       Kernel_Streamed(KERNEL), $0     \
	JEQ        cached                          \
	CALL       stream<>(SB)                    \
	JMP        staged                          \
cached:                                        \
	PREFETCHT0 128(DI)                         \
	MOVE                                       \
staged:
#define STAGE_SMALL \
	CMPB       Kernel_binned(KERNEL), $0         \
	JNE        binned                            \
	APPEND                                       \
	PREFETCHT0 64(DST_INDICES)(DX*4)             \
	WRITE_KEY                                    \
	PREFETCHT0 128(DI)                           \
	MOVE                                         \
	JMP        staged                            \
binned:                                          \
	ADDQ       AX, AX                            \
	MOVQ       Cursor_Byte(CURSORS)(AX*8), BIN   \
	MOVQ       Cursor_Cell(CURSORS)(AX*8), DI    \
	LEAQ       1(DI), BIN_END                    \
	MOVQ       BIN_END, Cursor_Cell(CURSORS)(AX*8) \
	ADDQ       Kernel_bins(KERNEL), BIN          \
	ANDL       $(const_binCells-1), DI           \
	MOVL       ROW, (BIN)(DI*4)                  \
	MOVW       KEY, const_binKeys(BIN)(DI*2)     \
	IMULL      SIZE, DI                          \
	LEAQ       const_binValues(BIN)(DI*1), DI    \
	MOVE                                         \
	TESTB      $(const_binCells-1), BIN_END      \
	JNE        staged                            \
	CALL       flush<>(SB)                       \
staged:

#define ENTER \
	MOVQ k+0(FP), KERNEL                \
	MOVQ Kernel_Shift(KERNEL), SHIFT    \
	MOVQ Kernel_ValueSize(KERNEL), SIZE \
	MOVQ (Kernel_Dst+Cells_Indices)(KERNEL), DST_INDICES

// SOURCE_CELL loads the cell's KEY, and looks for another owner if the present one
// does not have it.
#define SOURCE_CELL(elsewhere) \
	MOVL (SRC_INDICES)(CELL*4), KEY \
	MOVQ KEY, AX                    \
	SUBQ first-8(SP), AX            \
	CMPQ AX, span-16(SP)            \
	JAE  elsewhere                  \
	PREFETCHT0 READ_AHEAD(FROM)

#define CELL        BX
#define SRC_INDICES R11
#define OUT         R12 // in place of CURSORS while cells leave

// Neighbouring cells mostly have the same owner, so there is an inner loop for
// cells that stay and one for cells that leave.
TEXT PACK(SB), NOSPLIT, $48-24
	ENTER
	MOVQ at+8(FP), AX
	MOVQ Cursor_Cell(AX), CELL
	MOVQ Cursor_Byte(AX), FROM
	ADDQ (Kernel_Src+Cells_Values)(KERNEL), FROM
	MOVQ (Kernel_Src+Cells_Indices)(KERNEL), SRC_INDICES

row:
	CMPQ CELL, stop+16(FP)
	JAE  done
	MOVQ at+8(FP), AX
	MOVQ Position_NextRow(AX), ROW
	MOVQ Position_RowEnd(AX), DX
	MOVQ Kernel_RowCounts(KERNEL), DI

enter:
	CMPQ CELL, DX
	JNE  entered
	MOVL (DI)(ROW*4), KEY
	ADDQ KEY, DX
	INCQ ROW
	JMP  enter

entered:
	MOVQ    ROW, Position_NextRow(AX)
	MOVQ    DX, Position_RowEnd(AX)
	DECQ    ROW
	CMPQ    DX, stop+16(FP)
	CMOVQHI stop+16(FP), DX
	MOVQ    DX, end-24(SP)
	MOVL    (SRC_INDICES)(CELL*4), KEY

route:
	SHRXQ  SHIFT, KEY, AX
	IMUL3Q $Block__size, AX, AX
	ADDQ   Kernel_Blocks(KERNEL), AX
	MOVQ   Block_owner(AX), DX

owner:
	IMUL3Q $Slot__size, DX, DI
	ADDQ   Kernel_Slots(KERNEL), DI
	MOVQ   Slot_Limit(DI), AX
	CMPQ   KEY, AX
	JB     owned
	INCQ   DX
	JMP    owner

owned:
	MOVQ Slot_First(DI), COUNT
	SUBQ COUNT, AX
	MOVQ COUNT, first-8(SP)
	MOVQ AX, span-16(SP)
	CMPQ DX, Kernel_Self(KERNEL)
	JEQ  stay
	MOVQ DI, slot-32(SP)
	MOVQ Slot_Next(DI), OUT
	MOVQ Slot_End(DI), AX
	ADDQ Kernel_Out(KERNEL), OUT
	ADDQ Kernel_Out(KERNEL), AX
	MOVQ AX, slotEnd-40(SP)

leaving:
	SOURCE_CELL(left)
#ifdef COUNTED
	MOVQ (Kernel_Src+Cells_Counts)(KERNEL), AX
#endif
	MEASURE((AX)(CELL*4))
	LEAQ HEADER(OUT)(SIZE*1), AX
	CMPQ AX, slotEnd-40(SP)
	JA   full
	MOVL KEY, (OUT)
	MOVL ROW, 4(OUT)
#ifdef COUNTED
	MOVL COUNT, 8(OUT)
#endif
	LEAQ HEADER(OUT), DI
	MOVQ AX, OUT
#ifdef LARGE
	CMPQ SIZE, $128
	JB   short
	CMPQ Kernel_Relay(KERNEL), $0
	JEQ  short
	MOVQ slot-32(SP), AX
	CALL relay<>(SB)
	JMP  packed

short:
#endif
	MOVE

packed:
	ADDQ SIZE, FROM
	INCQ CELL
	CMPQ CELL, end-24(SP)
	JB   leaving

left:
	SUBQ Kernel_Out(KERNEL), OUT
	MOVQ slot-32(SP), AX
	MOVQ OUT, Slot_Next(AX)
	CMPQ CELL, end-24(SP)
	JB   route
	JMP  row

full:
	MOVQ CELL, end-24(SP)
	MOVQ CELL, stop+16(FP)
	JMP  left

stay:
	// Bias the cursors so that a block's number selects its bucket.
	MOVQ   Kernel_Base(KERNEL), AX
	SHRXQ  SHIFT, AX, AX
	IMUL3Q $-Cursor__size, AX, CURSORS
	ADDQ   Kernel_Staying(KERNEL), CURSORS
	ADDQ   Kernel_FirstRow(KERNEL), ROW

staying:
	SOURCE_CELL(stayed)
#ifdef COUNTED
	MOVQ  (Kernel_Src+Cells_Counts)(KERNEL), AX
#endif
	MEASURE((AX)(CELL*4))
	SHRXQ SHIFT, KEY, AX
	STAGE
	ADDQ  SIZE, FROM
	INCQ  CELL
	CMPQ  CELL, end-24(SP)
	JB    staying
	JMP   row

stayed:
	SUBQ Kernel_FirstRow(KERNEL), ROW
	JMP  route

done:
	SUBQ (Kernel_Src+Cells_Values)(KERNEL), FROM
	MOVQ at+8(FP), AX
	MOVQ CELL, Cursor_Cell(AX)
	MOVQ FROM, Cursor_Byte(AX)
	SFENCE
	VZEROUPPER
	RET

#define RECORD BX
#define END    R11

TEXT UNPACK(SB), NOSPLIT, $8-48
	ENTER
	MOVQ in+8(FP), AX
	MOVQ Inlet_Cursors(AX), CURSORS
	MOVQ Inlet_FirstRow(AX), AX
	MOVQ AX, firstRow-8(SP)
	MOVQ records_base+16(FP), RECORD
	MOVQ records_len+24(FP), END
	ADDQ RECORD, END

record:
	LEAQ  HEADER(RECORD), FROM
#ifdef COUNTED
	CMPQ  FROM, END
	JA    done
#endif
	MEASURE(8(RECORD))
	LEAQ  (FROM)(SIZE*1), DX
	CMPQ  DX, END
	JA    done
	MOVL  (RECORD), KEY
	MOVL  4(RECORD), ROW
	MOVQ  DX, RECORD
	ADDQ  firstRow-8(SP), ROW
	SUBL  Kernel_Base(KERNEL), KEY
	SHRXQ SHIFT, KEY, AX
	STAGE
	JMP   record

done:
	SUBQ records_base+16(FP), RECORD
	MOVQ RECORD, ret+40(FP)
	SFENCE
	VZEROUPPER
	RET

#define SORTER R11

TEXT SCATTER(SB), NOSPLIT, $0-16
	ENTER
	MOVQ s+8(FP), SORTER
	MOVQ Sorter_cursors(SORTER), CURSORS
	MOVQ (Sorter_staged+Cells_Values)(SORTER), FROM
	XORL CELL, CELL

cell:
	PREFETCHT0 READ_AHEAD(FROM)
#ifdef COUNTED
	MOVQ    (Sorter_staged+Cells_Counts)(SORTER), AX
#endif
	MEASURE((AX)(CELL*4))
	MOVQ    (Sorter_staged+Cells_Indices)(SORTER), AX
	MOVL    (AX)(CELL*4), ROW
	MOVQ    Sorter_keys(SORTER), AX
	MOVWLZX (AX)(CELL*2), AX
	BZHIQ   SHIFT, AX, AX
	APPEND
	MOVE
	ADDQ    SIZE, FROM
	INCQ    CELL
	CMPQ    CELL, (Sorter_keys+8)(SORTER) // its length, never 0
	JB      cell
	VZEROUPPER
	RET

#undef PACK
#undef UNPACK
#undef SCATTER
#undef MOVE
#undef MEASURE
#undef ADVANCE
#undef HEADER
#undef APPEND
#undef WRITE_KEY
#undef STAGE_ANY
#undef STAGE_SMALL
#undef ENTER
#undef SOURCE_CELL
#undef CELL
#undef SRC_INDICES
#undef OUT
#undef RECORD
#undef END
#undef SORTER
