// Package pmix exchanges bytes through PMIx, the only start-up protocol of
// Open MPI's mpirun and of srun --mpi=pmix. It loads libpmix when first used,
// so neither the build nor a job under another launcher needs it.
package pmix
