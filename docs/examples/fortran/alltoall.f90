! Each rank sends every rank a number.
program alltoall
  use weft
  implicit none
  type(weft_comm) :: comm
  integer(c_int), allocatable :: send(:), recv(:)
  integer :: rank, peer

  call check(weft_init(comm))
  rank = weft_rank(comm)
  send = [(10 * rank + peer, peer = 0, weft_size(comm) - 1)]
  allocate(recv, mold=send)

  call check(weft_alltoall(send, recv, c_sizeof(send(1)), comm))
  print '("rank ", i0, " received a total of ", i0)', rank, sum(recv)
  call check(weft_finalize(comm))

contains

  subroutine check(code)
    integer(c_int), intent(in) :: code
    character(512) :: cause
    if (code == WEFT_SUCCESS) return
    call weft_copy_last_error(cause, len(cause, c_size_t))
    error stop "weft: " // trim(cause)
  end subroutine
end program
