! Starts Weft from an MPI communicator. Compile this file with the program,
! using its MPI's compiler. With mpi_f08, pass comm%MPI_VAL.
module weft_mpi
  use weft
  implicit none
  private :: allgather, idle

contains

  integer(c_int) function weft_init_mpi(communicator, comm) result(code)
    use mpi
    integer, intent(in) :: communicator
    type(weft_comm), intent(out) :: comm
    integer, target :: lent
    integer :: rank, size, ierror
    logical :: unusable

    unusable = communicator == MPI_COMM_NULL
    if (.not. unusable) call MPI_Comm_test_inter(communicator, unusable, ierror)
    if (unusable) then
      code = weft_set_error(WEFT_ERR_ARGUMENT, &
                            "weft_init_mpi needs an intracommunicator" // c_null_char)
      return
    end if
    lent = communicator
    call MPI_Comm_rank(lent, rank, ierror)
    call MPI_Comm_size(lent, size, ierror)
    code = weft_init_allgather( &
      weft_bootstrap(rank, size, c_funloc(allgather), c_funloc(idle), c_loc(lent)), comm)
  end function

  integer(c_int) function allgather(send, recv, bytes, lent) bind(C, name="")
    use mpi
    character(kind=c_char) :: send(*), recv(*)
    integer(c_size_t), value :: bytes
    integer(c_int), intent(in) :: lent
    call MPI_Allgather(send, int(bytes), MPI_BYTE, recv, int(bytes), MPI_BYTE, lent, allgather)
  end function

  ! A probe that finds nothing drives the MPI's pending sends and receives.
  ! One that finds a message of the program's does not, so another tag is tried.
  subroutine idle() bind(C, name="")
    use mpi
    integer :: level, rank, tag, ierror
    logical :: finalized, on_main, found
    call MPI_Finalized(finalized, ierror)
    if (finalized) return
    call MPI_Query_thread(level, ierror)
    call MPI_Is_thread_main(on_main, ierror)
    call MPI_Comm_rank(MPI_COMM_WORLD, rank, ierror)
    if (.not. on_main .and. level < MPI_THREAD_SERIALIZED) return
    do tag = 32767, 0, -1
      call MPI_Iprobe(rank, tag, MPI_COMM_WORLD, found, MPI_STATUS_IGNORE, ierror)
      if (ierror /= MPI_SUCCESS .or. .not. found) return
    end do
  end subroutine
end module
