package kernel

import "golang.org/x/sys/cpu"

// Best returns the fastest set of loops that this processor runs.
func Best() Instructions {
	switch {
	case !cpu.X86.HasAVX2 || !cpu.X86.HasBMI2:
		return Portable
	case cpu.X86.HasAVX512BW:
		return AVX512
	}
	return AVX2
}

// assembly returns the loops for the kernel's cells, if there are any.
func (k *Kernel) assembly() (_ loops, ok bool) {
	switch size := k.ValueSize; {
	case k.Use == Portable || len(k.Src.Wide) > 0 || len(k.Dst.Wide) > 0:
		return loops{}, false
	case k.Counted && k.Use == AVX512:
		return loops{packMasked, unpackMasked, scatterMasked}, true
	case k.Counted:
		return loops{packCounted, unpackCounted, scatterCounted}, true
	case !k.small():
		return loops{packFixed, unpackFixed, scatterFixed}, true
	case size < 8:
		return loops{pack4, unpack4, scatter4}, true
	case size == 8:
		return loops{pack8, unpack8, scatter8}, true
	case size <= 16:
		return loops{pack16, unpack16, scatter16}, true
	case size <= 32:
		return loops{pack32, unpack32, scatter32}, true
	}
	return loops{pack64, unpack64, scatter64}, true
}

func pack4(k *Kernel, at *Position, stop int)
func unpack4(k *Kernel, in *Inlet, records []byte) int
func scatter4(k *Kernel, s *Sorter)

func pack8(k *Kernel, at *Position, stop int)
func unpack8(k *Kernel, in *Inlet, records []byte) int
func scatter8(k *Kernel, s *Sorter)

func pack16(k *Kernel, at *Position, stop int)
func unpack16(k *Kernel, in *Inlet, records []byte) int
func scatter16(k *Kernel, s *Sorter)

func pack32(k *Kernel, at *Position, stop int)
func unpack32(k *Kernel, in *Inlet, records []byte) int
func scatter32(k *Kernel, s *Sorter)

func pack64(k *Kernel, at *Position, stop int)
func unpack64(k *Kernel, in *Inlet, records []byte) int
func scatter64(k *Kernel, s *Sorter)

func packFixed(k *Kernel, at *Position, stop int)
func unpackFixed(k *Kernel, in *Inlet, records []byte) int
func scatterFixed(k *Kernel, s *Sorter)

func packCounted(k *Kernel, at *Position, stop int)
func unpackCounted(k *Kernel, in *Inlet, records []byte) int
func scatterCounted(k *Kernel, s *Sorter)

func packMasked(k *Kernel, at *Position, stop int)
func unpackMasked(k *Kernel, in *Inlet, records []byte) int
func scatterMasked(k *Kernel, s *Sorter)
