package xcsr

import "encoding/binary"

// AppendRecord appends record to dst, after its length as an unsigned varint.
// A Matrix[byte] whose cells are runs of such records holds values that differ
// in size or type from edge to edge.
func AppendRecord(dst, record []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(record))), record...)
}

// NextRecord splits the first record from a run made by [AppendRecord].
// Both results alias cell.
func NextRecord(cell []byte) (record, rest []byte, err error) {
	size, n := binary.Uvarint(cell)
	if n <= 0 || size > uint64(len(cell)-n) {
		return nil, nil, invalid("the last %d bytes of a cell are not a whole record", len(cell))
	}
	end := n + int(size)
	return cell[n:end:end], cell[end:], nil
}
