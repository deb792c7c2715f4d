// Package capture reads packets from what people record and paste: pcap, pcapng,
// either in gzip, hex, or one raw packet. The content decides, never the name.
package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// maxFrame is the largest frame, which is also libpcap's limit.
const maxFrame = 256 << 10

// Frame is one recorded packet.
type Frame struct {
	// Number counts from 1, as Wireshark does.
	Number int
	// Time is zero where the input has none.
	Time time.Time
	Link LinkType
	Data []byte
	// Err is set, and Data is not, if this frame is unreadable but later ones may
	// be fine.
	Err error
}

// Read yields the frames of r as they arrive. An error ends them.
func Read(r io.Reader) iter.Seq2[Frame, error] {
	return func(yield func(Frame, error) bool) {
		number := 0
		err := read(bufio.NewReader(r), true, func(f Frame) error {
			number++
			if f.Number = number; !yield(f, nil) {
				return errStopped
			}
			return nil
		})
		switch {
		case err == nil || errors.Is(err, errStopped):
		case errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF):
			yield(Frame{}, fmt.Errorf("the capture is cut short after frame %d", number))
		case number > 0:
			yield(Frame{}, fmt.Errorf("after frame %d: %w", number, err))
		default:
			yield(Frame{}, err)
		}
	}
}

var errStopped = errors.New("stopped")

func read(r *bufio.Reader, mayBeZipped bool, emit func(Frame) error) error {
	magic, err := r.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	switch string(magic) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		return readPcap(r, emit)
	case "\n\r\r\n":
		return readPcapng(r, emit)
	}
	if mayBeZipped && bytes.HasPrefix(magic, []byte{0x1F, 0x8B, 8}) {
		unzipped, err := gzip.NewReader(r)
		if err != nil {
			return err
		}
		return read(bufio.NewReader(unzipped), false, emit)
	}
	if start, _ := r.Peek(min(r.Buffered(), 64)); isText(start) {
		return readHex(textfile.NewReader(r), emit)
	}
	data, err := io.ReadAll(io.LimitReader(r, maxFrame+1))
	if err != nil {
		return err
	}
	if len(data) > maxFrame {
		return fmt.Errorf("not pcap, pcapng or hex, and above %d bytes, too long for one packet", maxFrame)
	}
	return emit(Frame{Link: Pasted, Data: data})
}

// isText tells text from a packet, whose first bytes always hold a control
// character. The zeros of UTF-16 and UTF-32 do not count.
func isText(start []byte) bool {
	for _, mark := range []string{"\xff\xfe", "\xfe\xff", "\x00\x00\xfe\xff"} {
		if bytes.HasPrefix(start, []byte(mark)) {
			return true
		}
	}
	zeros := bytes.Count(start, []byte{0})
	return (zeros == 0 || zeros == len(start)/2) && !slices.ContainsFunc(start, func(c byte) bool {
		return c != 0 && c < ' ' && c != '\t' && c != '\n' && c != '\r'
	})
}
