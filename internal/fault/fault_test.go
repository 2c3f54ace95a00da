package fault

import (
	"errors"
	"fmt"
	"io"
	"testing"
)

// agreeAmong runs Agree for each rank in turn, on the entries that all would send.
func agreeAmong(brought []error) (data [][][]byte, errs []error) {
	var entries [][]byte
	for rank, err := range brought {
		_, _ = Agree(func(mine []byte) ([][]byte, error) {
			entries = append(entries, mine)
			return nil, io.EOF
		}, rank, []byte{byte('a' + rank)}, err)
	}
	for rank, mine := range brought {
		all, err := Agree(func([]byte) ([][]byte, error) { return entries, nil }, rank, nil, mine)
		data, errs = append(data, all), append(errs, err)
	}
	return data, errs
}

func TestAgreeGathersData(t *testing.T) {
	data, errs := agreeAmong(make([]error, 3))
	if got := fmt.Sprintf("%s", data); errors.Join(errs...) != nil || got != "[[a b c] [a b c] [a b c]]" {
		t.Error(got, errs)
	}
}

func TestAgreeReturnsTheLowestRanksError(t *testing.T) {
	_, errs := agreeAmong([]error{nil, Mark(ErrInvalid, io.ErrShortWrite), Errorf(ErrArgument, "later")})
	for rank, err := range errs {
		agreed, _ := errors.AsType[Agreed](err)
		if agreed.Rank != 1 || err.Error() != "short write" || !errors.Is(err, ErrInvalid) || errors.Is(err, ErrArgument) ||
			errors.Is(err, io.ErrShortWrite) != (rank == 1) {
			t.Errorf("rank %d: %v", rank, err)
		}
	}
}
