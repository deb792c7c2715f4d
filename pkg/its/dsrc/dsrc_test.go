package dsrc_test

import (
	"bytes"
	"testing"

	"github.com/tilecast/tilecast/pkg/its/dsrc"
)

type message interface {
	Decode([]byte) error
	AppendUPER([]byte) ([]byte, error)
}

// FuzzDecode checks that what is decoded can be encoded, and then keeps its bits.
func FuzzDecode(f *testing.F) {
	for _, kind := range []byte{4, 5} {
		f.Add(append([]byte{2, kind}, make([]byte, 40)...))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, pair := range [][2]message{{new(dsrc.SPATEM), new(dsrc.SPATEM)}, {new(dsrc.MAPEM), new(dsrc.MAPEM)}} {
			if pair[0].Decode(data) != nil {
				continue
			}
			wire, err := pair[0].AppendUPER(nil)
			if err == nil {
				err = pair[1].Decode(wire)
			}
			if again, _ := pair[1].AppendUPER(nil); err != nil || !bytes.Equal(again, wire) {
				t.Fatalf("%x becomes %x: %v", wire, again, err)
			}
		}
	})
}
