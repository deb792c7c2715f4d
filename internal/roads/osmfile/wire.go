package osmfile

import (
	"iter"

	"google.golang.org/protobuf/encoding/protowire"
)

// wire reads Protocol Buffers in place. It keeps its first fault, and yields no field after one.
type wire struct{ err error }

func (w *wire) fail(reason string) {
	if w.err == nil {
		w.err = damage(reason)
	}
}

// fields yields each field's number, with the content of a string, a message
// or a packed list, or else the bytes of its number. So a list reads the same whether it is packed or not.
func (w *wire) fields(message []byte) iter.Seq2[protowire.Number, []byte] {
	return func(yield func(protowire.Number, []byte) bool) {
		for len(message) > 0 && w.err == nil {
			field, kind, size := protowire.ConsumeField(message)
			if size < 0 {
				w.fail("a field is malformed")
				return
			}
			_, _, tag := protowire.ConsumeTag(message)
			value := message[tag:size]
			if kind == protowire.BytesType {
				value, _ = protowire.ConsumeBytes(value)
			}
			if message = message[size:]; !yield(field, value) {
				return
			}
		}
	}
}

func (w *wire) number(value []byte) uint64 {
	n, size := protowire.ConsumeVarint(value)
	if size != len(value) {
		w.fail("a number is malformed")
	}
	return n
}

func (w *wire) appendNumbers(list []uint64, value []byte) []uint64 {
	for len(value) > 0 {
		n, size := protowire.ConsumeVarint(value)
		if size < 0 {
			w.fail("a number is malformed")
			break
		}
		list, value = append(list, n), value[size:]
	}
	return list
}

// sums turns a list of zigzag-coded differences into the values, in place, as two's complement.
func sums(list []uint64) []uint64 {
	var sum int64
	for i, n := range list {
		sum += protowire.DecodeZigZag(n)
		list[i] = uint64(sum)
	}
	return list
}
