package link

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
)

const (
	addresses  = "0000 ffffffffffff 020000000001 ffffffffffff 1000 "
	snapAndIce = " aaaa03000000 8947 696365 "
)

// monitored says of each frame whether it holds the packet "ice".
var monitored = map[string]bool{
	"0000 0800 00000000 8800" + addresses + "2500" + snapAndIce: true,
	"0000 0800 00000000 0800" + addresses + snapAndIce:          true, // without QoS, as Linux sends
	// Two bitmaps, a timestamp and an FCS, as from an ath9k; then the same with a bad FCS.
	"0000 1900 030000a0 00000000 00000000 0102030405060708 10 8800" + addresses + "2500" + snapAndIce + "deadbeef": true,
	"0000 1900 030000a0 00000000 00000000 0102030405060708 50 8800" + addresses + "2500" + snapAndIce + "deadbeef": false,
	"0000 0900 02000000 20 8800" + addresses + "2500 0000" + snapAndIce:                                            true,  // padded
	"0000 0800 00000000 0801" + addresses + snapAndIce:                                                             false, // to an access point
	"0000 0800 00000000 8000" + addresses + snapAndIce:                                                             false, // management
	"0000 0800 00000000 0800" + addresses + "aaaa03000000 86dd 00":                                                 false,
	"0000 0800 00000080":    false,
	"0000 ff00 00000000":    false,
	"0000 0900 02000000 10": false,
}

func unhex(s string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	return b
}

func TestParseDot11(t *testing.T) {
	want := Frame{Source: Address{2, 0, 0, 0, 0, 1}, Destination: Broadcast, Payload: []byte("ice")}
	for text, holds := range monitored {
		if got, err := parseDot11(unhex(text)); holds != (err == nil) || holds && !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v, %v", text, got, err)
		}
	}
}

func FuzzDot11(f *testing.F) {
	for text := range monitored {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		frame, err := parseDot11(b)
		if err != nil {
			return
		}
		again, err := parseDot11(appendDot11(nil, frame, 1))
		if err != nil || again.Source != frame.Source || again.Destination != frame.Destination || !bytes.Equal(again.Payload, frame.Payload) {
			t.Fatalf("%+v became %+v, %v", frame, again, err)
		}
	})
}
