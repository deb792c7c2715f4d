package store

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"
)

// FuzzSentLog checks that whatever a crash leaves behind a record does not hide it, and that the log goes on from a record's end.
func FuzzSentLog(f *testing.F) {
	body := []byte{0xf8, 0x01, 0x01} // a field that no release has
	record := slices.Concat(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(len(body))), crc32.Checksum(body, castagnoli)), body)
	f.Add(record)
	f.Add(record[:9])
	f.Fuzz(func(t *testing.T, tail []byte) {
		content := slices.Concat([]byte(sentLogMagic), record, tail)
		records, end := readRecords(content, nil)
		if again, same := readRecords(content[:end], nil); len(records) == 0 || len(again) != len(records) || same != end {
			t.Errorf("%d records up to byte %d, and then %d up to %d", len(records), end, len(again), same)
		}
	})
}
