package btp_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/tilecast/tilecast/pkg/btp"
)

func ExampleParse() {
	header, message, err := btp.Parse(btp.B, []byte{0x07, 0xd2, 0x00, 0x00, 0x02, 0x01})
	fmt.Printf("%v %x %v\n", header.DestinationPort == btp.PortDENM, message, err)
	// Output: true 0201 <nil>
}

func TestHeaders(t *testing.T) {
	wire := []byte{0x07, 0xd1, 0x12, 0x34}
	for _, want := range []btp.Header{
		{Type: btp.A, DestinationPort: 2001, SourcePort: 0x1234},
		{Type: btp.B, DestinationPort: 2001, DestinationPortInfo: 0x1234},
	} {
		if got, _, err := btp.Parse(want.Type, wire); err != nil || got != want {
			t.Errorf("Parse = %+v, %v; want %+v", got, err, want)
		}
		if got, err := want.AppendBinary(nil); err != nil || !bytes.Equal(got, wire) {
			t.Errorf("%v = %x, %v; want %x", want.Type, got, err, wire)
		}
	}
	if _, _, err := btp.Parse(btp.B, wire[:3]); !errors.Is(err, btp.ErrTruncated) {
		t.Errorf("three bytes: %v", err)
	}
	if _, _, err := btp.Parse(3, wire); !errors.Is(err, btp.ErrType) {
		t.Errorf("type 3: %v", err)
	}
	if _, err := (btp.Header{}).AppendBinary(nil); !errors.Is(err, btp.ErrType) {
		t.Errorf("no type: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(uint8(1), []byte{0x07, 0xd1, 0x12, 0x34, 0xff})
	f.Add(uint8(2), []byte{0x07, 0xd2, 0x00})
	f.Fuzz(func(t *testing.T, kind uint8, wire []byte) {
		header, payload, err := btp.Parse(btp.Type(kind), wire)
		if err != nil {
			return
		}
		if again, err := header.AppendBinary(nil); err != nil || !bytes.Equal(append(again, payload...), wire) {
			t.Fatalf("%x became %x and %x, %v", wire, again, payload, err)
		}
	})
}
