package input

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"testing"
	"testing/iotest"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
)

// FuzzStream checks that a message of any content, arriving byte by byte, does not hide the next.
func FuzzStream(f *testing.F) {
	f.Add([]byte(frame.Example))
	f.Add([]byte(`{"heartbeat":[{}]}`))
	want, _ := frame.Parse([]byte(frame.Example))
	f.Fuzz(func(t *testing.T, first []byte) {
		var stream []byte
		for _, message := range [][]byte{first, []byte(frame.Example)} {
			stream = append(binary.BigEndian.AppendUint32(stream, uint32(len(message))), message...)
		}
		var last frame.Frame
		s := new(Source)
		s.Skip = func(error) {}
		_ = s.readStream(iotest.OneByteReader(bytes.NewReader(stream)), func(f frame.Frame) bool { last = f; return true })
		if !reflect.DeepEqual(last, want[0]) {
			t.Errorf("the last frame is %+v", last)
		}
	})
}
