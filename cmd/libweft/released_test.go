package main

import "testing"

func TestReleasedInterfaceStands(t *testing.T) {
	install(t)
	sh(t, `cc $STRICT -o released "$TESTDATA/released.c"`+linkWeft+`
		./released
		readelf -d released | grep -F '[libweft.so.0]'`)
}

// A call that the drop-in no longer defines would go to the MPI, and nobody would know.
func TestReleasedDropInSymbolsStand(t *testing.T) {
	forEachMPI(t, func(t *testing.T, mpi string) {
		symbols := "MPI_Alltoall MPI_Alltoallv MPI_Alltoallw MPI_Finalize"
		if mpi == "openmpi" {
			symbols += " ompi_alltoall_f ompi_alltoallv_f ompi_alltoallw_f mpi_alltoall_ mpi_alltoallv_ mpi_alltoallw_"
		}
		sh(t, `for symbol in $2; do
			nm -D --defined-only "$1/lib/libweft_mpi.so" | grep -qw $symbol || { echo "$symbol is gone"; exit 1; }
		done`, mpi, symbols)
	})
}
